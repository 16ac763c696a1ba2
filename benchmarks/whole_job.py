"""From a Parquet log of 100 million events to rank-5 factors, with default settings."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pyarrow import parquet
from scipy.sparse.linalg import aslinearoperator, svds

from benchmarks import scipy_job
from benchmarks.logs import topic_log
from benchmarks.processes import measure
from benchmarks.report import Result
from tests.server import SMPPCA

EVENTS, ROWS, COLUMNS = 100_000_000, 1_000_000, 10_000
_PEER = "SciPy, all in memory"


def run() -> list[Result]:
    with TemporaryDirectory() as directory:
        log, snapshot, ours, theirs = (
            Path(directory, name) for name in ("log.parquet", "s.smppca", "ours.npz", "theirs.npz")
        )
        write_log(log)
        ingest = measure(*SMPPCA, "ingest", log, "--out", snapshot)
        solve = measure(*SMPPCA, "factors", snapshot, "--out", ours)
        seconds, peak = measure(sys.executable, "-m", "benchmarks.scipy_job", log, theirs)
        our_error, their_error = _errors(log, ours, theirs)
    return [
        Result("whole job, time", ingest[0] + solve[0], "s", _PEER, seconds, at_most=1),
        Result("whole job, peak memory", max(ingest[1], solve[1]), "MiB", _PEER, peak, at_most=0.2),
        Result("whole job, error", our_error, "of σ₁", _PEER, their_error),
    ]


def write_log(path: Path) -> None:
    schema = next(topic_log(1, ROWS, COLUMNS)).schema
    with parquet.ParquetWriter(path, schema, use_dictionary=["matrix"]) as writer:
        for table in topic_log(EVENTS, ROWS, COLUMNS):
            writer.write_table(table)


def _errors(log: Path, *answers: Path) -> list[float]:
    """Every column number occurs, so the rows of both answers are in the order of the product."""
    product = scipy_job.load(str(log))

    def norm(matrix: object) -> float:
        return svds(matrix, 1, ncv=8, tol=0.03, return_singular_vectors=False, rng=0)[0]

    fits = (
        aslinearoperator(f["u"] * f["singular_values"]) @ aslinearoperator(f["v"].T)
        for f in map(np.load, answers)
    )
    top = norm(product)
    return [norm(product - fit) / top for fit in fits]
