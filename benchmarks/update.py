"""`Summary.update` on 20,000 columns with k = 1024, in random order."""

import os
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
import pyarrow as pa
from scipy import sparse
from sklearn.random_projection import SparseRandomProjection

from benchmarks.report import Result, best_seconds
from smppca import Summary
from tests import reference

EVENTS, ROWS, COLUMNS, SIZE = 10_000_000, 1_000_000, 20_000, 1024
_UNIT = "M events/s"


def run() -> list[Result]:
    rng = np.random.default_rng(0)
    rows, cols = rng.integers(ROWS, size=EVENTS), rng.integers(COLUMNS, size=EVENTS)
    values = rng.integers(1, 5, EVENTS).astype(float)
    text = [
        pa.array(np.char.add(prefix, ids.astype("U7")))
        for prefix, ids in (("user-", rows), ("item-", cols))
    ]

    one, two = (_ours(rows, cols, values, threads, exact_cells=0) for threads in (1, 2))
    (whole, adding), limit = _add_at(rows, cols, values), _one_slot(rows, cols, values)
    peers = {"NumPy: hash, then `np.add.at`": whole, "`np.add.at`, slots and signs given": adding}
    return [
        *(
            Result(f"`update`, {threads}", ours, _UNIT, *peer)
            for peer in peers.items()
            for threads, ours in (("1 thread", one), ("2 threads", two))
        ),
        Result("`update`, 1 thread", one, _UNIT, "bare one-slot scatter", limit),
        Result(
            "`update`, 1 thread",
            one,
            _UNIT,
            "`SparseRandomProjection`",
            _sklearn(rows, cols, values),
        ),
        Result("`update`, string ids, 1 thread", _ours(*text, values, 1, exact_cells=0), _UNIT),
    ]


def _ours(rows: Any, cols: Any, values: Any, threads: int, **settings: Any) -> float:
    """The rate once the sketches are in memory, as they are for the peers."""
    with patch.dict(os.environ, SMPPCA_THREADS=str(threads)):
        summary = Summary(SIZE, **settings)
        summary.update("A", np.arange(EVENTS), cols)
        return EVENTS / 1e6 / best_seconds(lambda: summary.update("A", rows, cols, values))


def _add_at(rows: Any, cols: Any, values: Any) -> tuple[float, float]:
    """The rates of the whole job and of the adding alone, on flat indices: NumPy's fast path."""
    count, chunk = 2_000_000, 4000
    sketches = np.zeros(COLUMNS * SIZE)

    def terms(part: slice) -> tuple[np.ndarray, np.ndarray]:
        hashes = reference.row_hash(rows[part].view(np.uint64), 0)
        slots, signs = reference.sparse_entries(hashes, SIZE)
        return (cols[part, None] * SIZE + slots).ravel(), (signs * values[part, None]).ravel()

    def whole() -> None:
        for start in range(0, count, chunk):  # Small chunks keep the terms in the cache.
            np.add.at(sketches, *terms(slice(start, start + chunk)))

    given = terms(slice(count))
    seconds = best_seconds(whole), best_seconds(lambda: np.add.at(sketches, *given))
    return count / 1e6 / seconds[0], count / 1e6 / seconds[1]


def _one_slot(rows: Any, cols: Any, values: Any) -> float:
    """One cache miss an event, where a real event has two: the machine's limit."""

    @numba.njit
    def scatter(sketches: Any, places: Any, values: Any) -> None:
        for at in range(len(places)):
            sketches[places[at]] += values[at]

    sketches, places = np.zeros(COLUMNS * SIZE), (cols * SIZE + rows % SIZE).view(np.uint64)
    return EVENTS / 1e6 / best_seconds(lambda: scatter(sketches, places, values))


def _sklearn(rows: Any, cols: Any, values: Any) -> float:
    """With 16 nonzeros a row, like ours. Drawing Π, which it stores, is not timed."""
    projection = SparseRandomProjection(SIZE, density=16 / SIZE, dense_output=True, random_state=0)
    projection.fit(sparse.csr_array((1, ROWS)))

    def project() -> None:
        projection.transform(sparse.csr_array((values, (cols, rows)), shape=(COLUMNS, ROWS)))

    return EVENTS / 1e6 / best_seconds(project, 2)
