import os
from pathlib import Path

import psutil
import pytest

from smppca.spark import summarize
from tests import datasets
from tests.server import wait_until
from tests.spark.conftest import QUICK_START
from tests.spark.session import session


@pytest.fixture(scope="module")
def cluster(driver):
    settings = {"spark.executor.memory": "768m", "spark.executor.extraJavaOptions": QUICK_START}
    with session("local-cluster[2,1,768]", settings) as spark:
        wait_until(lambda: len(spark.sparkContext.statusTracker().getExecutorInfos()) == 3, 120)
        yield spark


@pytest.mark.parametrize("settings", [{}, {"exact_cells": 0}], ids=str)
def test_two_executor_processes_give_the_same_bits(cluster, retail_file, tmp_path, settings):
    def note_executor(batches):
        java = next(each for each in psutil.Process().parents() if each.name() == "java")
        Path(tmp_path, str(java.pid)).touch()
        yield from batches

    frame = cluster.read.parquet(retail_file).repartition(2)
    found = summarize(frame.mapInArrow(note_executor, frame.schema), **settings)
    assert len(os.listdir(tmp_path)) == 2
    assert found.digest() == datasets.load("retail").summary(**settings).digest()
