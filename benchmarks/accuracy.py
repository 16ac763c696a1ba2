"""Errors on real data, and a plot of error against bytes beside methods that need whole rows."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from gensim.matutils import Sparse2Corpus
from gensim.models import LsiModel
from matplotlib.figure import Figure

from benchmarks.report import Result
from tests import datasets
from tests.datasets import Dataset
from tests.environment import ROOT

Points = list[tuple[float, float]]
"""Bytes and error."""

_DIRECTIONS = "co-occurring directions"


def run() -> list[Result]:
    figure, results = Figure(figsize=(11, 7), layout="constrained"), []
    for axes, name in zip(figure.subplots(2, 2).flat, datasets.REAL, strict=True):
        data = datasets.load(name)
        curves = dict(_curves(data))
        for label, points in curves.items():
            axes.loglog(*zip(*points, strict=True), "o-", label=label)
        axes.axhline(data.optimal, color="grey", linestyle=":", label="optimal")
        axes.set(title=name, xlabel="bytes kept", ylabel="error at rank 5")
        axes.legend(fontsize=8)
        ours, theirs = (
            _least_near(data.optimal, points)
            for points in (
                [p for k, c in curves.items() if "smppca" in k for p in c],
                curves[_DIRECTIONS],
            )
        )
        results.append(
            Result(f"{name}: least kept for 1.25× optimal", ours, "KiB", _DIRECTIONS, theirs)
        )
    figure.savefig(ROOT / "docs/images/accuracy.png", dpi=90)
    return [*_errors(), *results]


def _errors() -> Iterator[Result]:
    for name in datasets.REAL:
        data = datasets.load(name)
        sketches = (data.summary(exact_cells=0, seed=seed) for seed in range(9))
        for label, error in (
            ("default settings", data.error(data.summary().factors(5))),
            ("`exact_cells=0`", np.median([data.error(each.factors(5)) for each in sketches])),
        ):
            yield Result(f"{name}: error, {label}", error, "of σ₁", "optimal", data.optimal)
    for exact_cells in 0, 50_000:
        ratios = datasets.noise_over_true_error(exact_cells)
        share = 100 * np.mean((ratios >= 0.6) & (ratios <= 1.6))
        name = f"`noise` within 0.6× to 1.6× of the truth, `exact_cells={exact_cells}`"
        yield Result(name, share, "% of runs", at_least=90)


def _least_near(optimal: float, points: Points) -> float:
    return min(size for size, error in points if error <= 1.25 * optimal) / 1024


def _curves(data: Dataset) -> Iterator[tuple[str, Points]]:
    sizes = [64, 128, 256, 512, 1024, 2048]
    yield "smppca, all sketched", [_ours(data, sketch_size=k, exact_cells=0) for k in sizes]
    yield "smppca, light columns exact", [_ours(data, sketch_size=k, exact_cells=1) for k in sizes]
    yield "smppca, default (exact)", [_ours(data)]
    yield _DIRECTIONS, [co_occurring_directions(data, width) for width in (12, 24, 48, 96)]
    if data.symmetric:
        yield "gensim LSI, one pass", [_lsi(data, topics) for topics in (5, 10, 20, 40)]


def _ours(data: Dataset, **settings: int) -> tuple[float, float]:
    """Medians of 5 seeds."""
    summaries = [data.summary(seed=seed, **settings) for seed in range(5)]
    errors = [data.error(summary.factors(5, "direct")) for summary in summaries]
    return np.median([summary.memory_bytes for summary in summaries]), np.median(errors)


def co_occurring_directions(data: Dataset, width: int) -> tuple[float, float]:
    """Mroueh, Marcheret and Goel (2017): keep X·Yᵀ ≈ AᵀB, and shrink X and Y when full."""
    a, b = (matrix.tocsr() for matrix, _ in data.matrices)
    x, y, half = np.empty((a.shape[1], 0)), np.empty((b.shape[1], 0)), width // 2
    for first in range(0, a.shape[0], half):
        x, y = (
            np.hstack((kept, m[first : first + half].toarray().T)) for kept, m in ((x, a), (y, b))
        )
        (p, x_core), (q, y_core) = np.linalg.qr(x), np.linalg.qr(y)
        u, values, vt = np.linalg.svd(x_core @ y_core.T)
        roots = np.sqrt(values[:half] - values[half:].max(initial=0))
        x, y = p @ u[:, :half] * roots, q @ vt[:half].T * roots
    columns = len(x) if data.symmetric else len(x) + len(y)
    return 8 * width * columns, _error(data, x[:, :5], y[:, :5])


def _lsi(data: Dataset, topics: int) -> tuple[float, float]:
    """Its bytes leave out the chunk of 1000 rows that it works on."""
    a = data.matrices[0][0]
    corpus, words = Sparse2Corpus(a.T.tocsc()), {i: str(i) for i in range(a.shape[1])}
    kept = LsiModel(corpus, topics, words, chunksize=1000, random_seed=0).projection
    scaled = (kept.u * kept.s)[:, :5]
    return kept.u.nbytes + kept.s.nbytes, _error(data, scaled, scaled)


def _error(data: Dataset, u: np.ndarray, v: np.ndarray) -> float:
    (_, a_ids), (_, b_ids) = data.matrices
    return data.error(SimpleNamespace(a_ids=a_ids, u=u, singular_values=1, v=v, b_ids=b_ids))
