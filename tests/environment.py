"""What tests need from the machine. On a developer's a lack is a skip; in CI it is a failure."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SMPPCA_TEST_DATA", ROOT.parent / "shared" / "data"))


def missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def data_path(name):
    if not (DATA / name).exists():
        missing(f"the real data sets (no {name} in $SMPPCA_TEST_DATA)")
    return DATA / name
