"""WAltMin, the paper's Algorithm 2: fit U·Vᵀ to sampled entries by weighted least squares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smppca._arrays import group
from smppca._jit import Floats, Indices, Offsets, in_parallel, spans, summing_kernel
from smppca._solve.krylov import top_triplets
from smppca._solve.lowrank import LowRank
from smppca._solve.sampling import Samples

BYTES_A_SAMPLE = 96
_RIDGE = 1e-9
"""Gives a row with fewer than r samples its shortest solution. The other terms are near 1."""
_BATCH = 128


def waltmin(
    samples: Samples,
    values: Floats,
    a_norms: Floats,
    n2: int,
    rank: int,
    iterations: int,
    seed: int,
    split: bool = False,
) -> LowRank:
    """Unless `split`, every step uses every sample: at the paper's m, a split diverges."""
    shape = len(a_norms), n2
    step = _steps(samples, values, shape, 2 * iterations + 1 if split else 1, seed)

    weighted = step(0, 0).weighted(n2)
    complete = not split and weighted.nnz == shape[0] * n2
    start = top_triplets(
        lambda block, left: (weighted.T if left else weighted) @ block,
        shape, rank, 1e-8 if complete else 5e-2, seed,
    )  # fmt: skip
    u = _trimmed(start, a_norms)
    for t in range(iterations):
        v = _orthonormal(step(2 * t + 1, 1).fit(_orthonormal(u)))
        u = step(2 * t + 2, 0).fit(v)
    return LowRank.of_product(u, v)


@dataclass(frozen=True)
class _Rows:
    """Samples grouped by their row, or by their column."""

    ends: Offsets
    others: Indices
    root_weights: Floats
    values: Floats

    def weighted(self, width: int) -> sparse.csr_array:
        """R_Ω(M̃), whose expectation is M̃."""
        parts = self.root_weights**2 * self.values, self.others, self.ends
        return sparse.csr_array(parts, shape=(len(self.ends) - 1, width))

    def fit(self, fixed: Floats) -> Floats:
        fitted = np.empty((len(self.ends) - 1, fixed.shape[1]))

        def fill(span: slice) -> None:
            ends = self.ends[span.start : span.stop + 1]
            _fit(ends, self.others, self.root_weights, self.values, fixed, fitted[span])

        # Small problems are not worth a thread.
        tasks = min(16, 1 + len(self.values) // 100_000)
        in_parallel(fill, spans(len(fitted), -(-len(fitted) // tasks)))
        return fitted


def _steps(
    samples: Samples, values: Floats, shape: tuple[int, int], parts: int, seed: int
) -> Callable[[int, int], _Rows]:
    """Return the function from a step's number and side to its samples."""
    indices, root_weights = (samples.i, samples.j), np.sqrt(parts / samples.chance)

    def rows(side: int, chosen: Offsets | None = None) -> _Rows:
        order, ends = group(indices[side] if chosen is None else indices[side][chosen], shape[side])
        order = order if chosen is None else chosen[order]
        return _Rows(ends, indices[1 - side][order], root_weights[order], values[order])

    if parts == 1:
        both = rows(0), rows(1)
        return lambda _, side: both[side]
    part = np.random.default_rng(seed).permutation(len(values)) % parts
    return lambda number, side: rows(side, np.flatnonzero(part == number))


def _trimmed(start: LowRank, a_norms: Floats) -> Floats:
    """Zero each row that is longer than any row of the true factor can be: 8√r·ρ·‖Aᵢ‖/‖A‖_F."""
    lengths = np.linalg.norm(start.u, axis=1) * np.linalg.norm(a_norms) * start.values[-1]
    too_long = lengths > 8 * np.sqrt(len(start.values)) * start.values[0] * a_norms
    return np.where(too_long[:, None], 0, start.u)


def _orthonormal(vectors: Floats) -> Floats:
    return np.ascontiguousarray(np.linalg.qr(vectors)[0])


@summing_kernel
def _fit(
    ends: Offsets,
    others: Indices,
    root_weights: Floats,
    values: Floats,
    fixed: Floats,
    fitted: Floats,
) -> None:
    """For each row, minimise Σ w·(value − x·fixed[other])² over x, by the normal equations."""
    rank = fixed.shape[1]
    # The last row of each holds the values: `gram` ends with the right-hand side.
    terms, gram = np.empty((rank + 1, _BATCH)), np.empty((rank + 1, rank))
    for row in range(len(fitted)):
        gram[:] = 0
        for first in range(ends[row], ends[row + 1], _BATCH):
            count = min(_BATCH, ends[row + 1] - first)
            for s in range(count):
                at = np.uint64(first + s)
                other, root = np.uint32(others[at]), root_weights[at]
                for c in range(rank):
                    terms[c, s] = root * fixed[other, c]
                terms[rank, s] = root * values[at]
            for c in range(rank + 1):
                for e in range(min(c + 1, rank)):
                    total = 0.0
                    for s in range(count):
                        total += terms[c, s] * terms[e, s]
                    gram[c, e] += total
        _solve(gram, fitted[row])


@summing_kernel
def _solve(gram: Floats, x: Floats) -> None:
    """Cholesky's method, in place on the lower triangle."""
    rank = len(x)
    for c in range(rank + 1):
        for e in range(min(c + 1, rank)):
            rest = gram[c, e]
            for earlier in range(e):
                rest -= gram[c, earlier] * gram[e, earlier]
            gram[c, e] = np.sqrt(max(rest, 0.0) + _RIDGE) if c == e else rest / gram[e, e]
    for c in range(rank - 1, -1, -1):
        rest = gram[rank, c]
        for later in range(c + 1, rank):
            rest -= gram[later, c] * x[later]
        x[c] = rest / gram[c, c]
