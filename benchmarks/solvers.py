"""`Summary.factors` on 20,000 × 20,000 sketched columns, with k = 1024 and r = 5."""

from functools import partial
from itertools import product

import numpy as np
from scipy.sparse.linalg import aslinearoperator, svds

from benchmarks.logs import topic_log
from benchmarks.report import Result, best_seconds
from smppca import Summary
from smppca._solve import blas, driver, sampling
from smppca._solve.estimate import Estimate
from tests import reference
from tests.library.examples import stored

COLUMNS, RANK = 20_000, 5


def run() -> list[Result]:
    summary = Summary(exact_cells=0, cells="repeated")
    for table in topic_log(20_000_000, 100_000, COLUMNS):
        summary.update_frame(table)
    a, b = (stored(summary)[f"{name}/sketches"] / 4 for name in "AB")

    truth = _svds(a, b, "arpack", np.float64, 0)
    accuracy = np.abs(summary.factors(RANK, "direct").singular_values / truth - 1).max()
    peer, peers_time = _best_svds(a, b, truth, max(accuracy, 1e-5))
    direct, waltmin = (
        best_seconds(partial(summary.factors, RANK, m)) for m in ("direct", "waltmin")
    )
    query = driver.Query(RANK, "waltmin", None, 10, 0)
    with blas.single_threaded():
        bare = best_seconds(lambda: driver.direct(Estimate(summary._contents), RANK))
        fit = best_seconds(lambda: driver._waltmin(Estimate(summary._contents), query))
    numpy = best_seconds(lambda: _numpy_waltmin(a, b), 1)
    return [
        Result("`waltmin`, the factors alone", fit, "s", "NumPy WAltMin", numpy, at_most=1 / 10),
        Result("`waltmin`, the factors alone", fit, "s", peer, peers_time, at_most=4),
        Result("`waltmin`, with `noise`", waltmin, "s", peer, peers_time, at_most=4),
        Result("`direct`, the factors alone", bare, "s", peer, peers_time, at_most=1 / 1.5),
        Result("`direct`, with `noise`", direct, "s", peer, peers_time, at_most=1 / 1.5),
        Result("`direct`, largest error of a singular value", 1e6 * accuracy, "ppm"),
    ]


def _svds(a: np.ndarray, b: np.ndarray, solver: str, dtype: type, tolerance: float) -> np.ndarray:
    left, right = (aslinearoperator(m.astype(dtype, copy=False)) for m in (a, b))
    return np.sort(svds(left @ right.T, RANK, tol=tolerance, solver=solver, rng=0)[1])[::-1]


def _best_svds(
    a: np.ndarray, b: np.ndarray, truth: np.ndarray, accuracy: float
) -> tuple[str, float]:
    """The fastest of SciPy's solvers, precisions and tolerances that is as accurate as we are."""
    times = {}
    for solver, dtype, tolerance in product(
        ("arpack", "propack"), (np.float32, np.float64), (0.1, 0.01)
    ):
        solve = partial(_svds, a, b, solver, dtype, tolerance)
        if np.abs(solve() / truth - 1).max() <= accuracy:
            times[f"`svds`, {solver}, {dtype.__name__}, tol {tolerance}"] = best_seconds(solve, 2)
    return min(times.items(), key=lambda entry: entry[1])


def _numpy_waltmin(a: np.ndarray, b: np.ndarray) -> None:
    """It borrows our sampler. Each row's samples are one gather and one BLAS call, in float32."""
    a_norms, b_norms = np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1)
    drawn = sampling.sample(a_norms, b_norms, sampling.default_count((COLUMNS, COLUMNS), RANK), 0)
    a, b = a.astype(np.float32), b.astype(np.float32)
    by_row = np.split(drawn.j, np.searchsorted(drawn.i, np.arange(1, COLUMNS)))
    values = np.concatenate([b[columns] @ a[row] for row, columns in enumerate(by_row)])
    reference.waltmin(drawn.i, drawn.j, drawn.chance, values, a_norms, COLUMNS, RANK, 10)
