"""What held rows cost ingest. Each log starts from nothing, so every phase is on the clock."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from benchmarks.logs import topic_log
from benchmarks.processes import measure
from benchmarks.report import Result, best_seconds
from smppca import Summary
from tests import datasets
from tests.server import SMPPCA

EVENTS, ROWS, COLUMNS = 50_000_000, 1_000_000, 10_000


def run() -> list[Result]:
    tables = list(topic_log(EVENTS, ROWS, COLUMNS, skew=3))
    results = [_compared("generated: `update_frame`", partial(_update, tables))]
    with TemporaryDirectory() as directory:
        log = Path(directory, "log.parquet")
        parquet.write_table(pa.concat_tables(tables), log, use_dictionary=["matrix"])
        results.append(_compared("generated: `smppca ingest`", partial(_ingest, log)))
    for name in datasets.LOGS:
        data = datasets.load(name)
        table = pa.Table.from_pandas(data.ordered("random"), preserve_index=False)
        work = partial(_update, [table], symmetric=data.symmetric, exact_cells=len(table) // 4)
        results.append(_compared(f"{name}: `update_frame`", work))
        datasets.load.cache_clear()
    return results


def _compared(name: str, work: Callable[..., None]) -> Result:
    """The two take turns, so that a slow spell of the machine falls on both."""
    rounds = [
        [best_seconds(each, 1) for each in (work, partial(work, held_cells=0))] for _ in range(5)
    ]
    held, plain = map(min, zip(*rounds, strict=True))
    return Result(name, held, "s", "`held_cells=0`", plain, at_most=1.5)


def _update(tables: Sequence[pa.Table], **settings: Any) -> None:
    summary = Summary(**settings)
    for table in tables:
        summary.update_frame(table)


def _ingest(log: Path, held_cells: int | None = None) -> None:
    flags = () if held_cells is None else ("--held-cells", held_cells)
    measure(*SMPPCA, "ingest", log, "--out", log.with_suffix(".smppca"), *flags)
