"""Python on the executors: Arrow tables go in, bytes come out, and errors keep their class."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from pyspark import RDD
from pyspark.sql import DataFrame

from smppca import errors

Keyed = tuple[int, bytes]

# Spark's batches, of 10,000 rows by default, are too short to pay for a call of the kernels.
_TABLE_ROWS = 500_000
_TABLE_BYTES = 32 << 20
_RAISED = re.compile(r"^smppca\.errors\.(\w+): (.*)$", re.MULTILINE)


def map_tables(
    frame: DataFrame, work: Callable[[Iterator[pa.Table]], Iterable[Keyed]]
) -> "RDD[Keyed]":
    """Call `work` on the tables of each partition."""
    names = frame.columns

    def task(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for key, data in work(table.rename_columns(names) for table in _tables(batches)):
            yield pa.record_batch({"key": [key], "data": [data]})

    # mapInArrow fails on a name with a dot.
    numbered = frame.toDF(*(f"_{number}" for number in range(len(names))))
    # An RDD tells its number of partitions for free. A frame may run its shuffles to find out.
    rows: Any = numbered.mapInArrow(task, "key long, data binary").rdd
    return rows


@contextmanager
def own_errors() -> Iterator[None]:
    """Raise an executor's error as itself. Spark hands it over as text in a long stack trace."""
    try:
        yield
    except Exception as failure:
        if raised := _RAISED.search(str(failure)):
            raise getattr(errors, raised[1])(raised[2]) from None
        raise


def _tables(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows, size = [], 0, 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + len(batch), size + batch.nbytes
        if rows >= _TABLE_ROWS or size >= _TABLE_BYTES:
            yield pa.Table.from_batches(held)
            held, rows, size = [], 0, 0
    if rows:
        yield pa.Table.from_batches(held)
