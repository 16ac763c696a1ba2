"""One matrix, prepared for solving: each column as its norm and a direction of length 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from smppca._arrays import aligned_zeros
from smppca._sketch.cells import Cells
from smppca._sketch.matrix import SQUARES, SUM, SortedMatrix
from smppca._sketch.projections import Projection, Sparse
from smppca._sketch.simd import RUN, add_run
from smppca._solve import thin
from smppca._solve.norms import squared_norms
from smppca.jit import Floats, Hashes, Indices, Offsets, Singles, in_parallel, spans, summing_kernel
from smppca.settings import Settings

FADED = 1e-280
"""A total below this counts as 0, or its inverse would overflow. Decay takes idle columns there."""
_BLOCK_FLOATS = 1 << 19


@dataclass(frozen=True)
class Centring:
    """What it takes to subtract means. Without centring there are no rows, and all means are 0."""

    rows: int
    ones: Floats
    """Π·1."""

    @staticmethod
    def over(rows: Hashes, projection: Projection) -> "Centring":
        ones = np.zeros((1, projection.size))
        projection.add(ones, np.zeros(len(rows), np.int32), rows, np.ones(len(rows)))
        return Centring(len(rows), ones[0])

    def means(self, sums: Floats) -> Floats:
        return sums / self.rows if self.rows else np.zeros(len(sums))


@dataclass(frozen=True)
class Directions:
    """The centred sketches of some columns, scaled to length 1."""

    rows: Singles | LinearOperator
    """n × k. Single precision lies far below the sketch's noise, and halves the work."""
    energy: Floats
    """n × 8: the squared length before scaling, summed by slot number modulo 8."""

    def times(self, block: Floats) -> Floats | Singles:
        rows = self.rows
        return thin.times(rows, block) if isinstance(rows, np.ndarray) else rows @ block

    def transposed_times(self, block: Floats) -> Floats:
        rows = self.rows
        return (
            thin.transposed_times(rows, block) if isinstance(rows, np.ndarray) else rows.T @ block
        )


class Side:
    """`sketched` and `exact` list the two kinds of column; `place` gives each its turn there."""

    def __init__(
        self, matrix: SortedMatrix, settings: Settings, projection: Projection, centring: Centring
    ) -> None:
        self.ids = matrix.ids
        self._projection, self._centring = projection, centring
        self.is_exact = matrix.slots < 0
        self.exact, self.sketched = np.flatnonzero(self.is_exact), np.flatnonzero(~self.is_exact)
        self.place = np.empty(len(self), np.int32)
        for kind in self.exact, self.sketched:
            self.place[kind] = np.arange(len(kind))

        squares = np.empty(len(self))
        self.cells, self.means, squares[self.exact] = _centre(
            matrix.cells.take(self.exact), centring
        )
        means = centring.means(matrix.tallies[self.sketched, SUM])
        self.heavy = self._directions(matrix.sketches, matrix.slots[self.sketched], means)
        of_sketch = self.heavy.energy.sum(axis=1) * projection.scale**2
        chosen = squared_norms(settings, matrix, self.sketched, of_sketch, centring.rows * means**2)
        squares[self.sketched] = chosen.values
        self.contradicted = chosen.contradicted

        self.norms = norms_of(squares, matrix.tallies[:, SQUARES])
        self.norm_known = self.is_exact.copy()
        self.norm_known[self.sketched] = chosen.known

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def light(self) -> Directions:
        """The exact columns' sketches, for their products with sketched columns."""
        energy, every = np.empty((len(self.exact), RUN)), np.arange(len(self.exact))
        if not isinstance(self._projection, Sparse):
            rows = np.empty((len(self.exact), self._projection.size), np.float32)
            for span, block in self.light_blocks(every):
                rows[span], energy[span] = block.rows, block.energy
            return Directions(rows, energy)
        for span, block in self.light_blocks(every):
            energy[span] = block.energy
        return Directions(self._implicit(self._projection, inverse(np.sqrt(energy.sum(1)))), energy)

    @property
    def sketch_norms(self) -> Floats:
        """The lengths of all columns' sketches."""
        return np.sqrt(self.energy(with_light=True).sum(axis=1)) * self._projection.scale

    def energy(self, *, with_light: bool) -> Floats:
        """`Directions.energy` of every column, or with 0 for the exact ones."""
        energy = np.zeros((len(self), RUN))
        energy[self.sketched] = self.heavy.energy
        if with_light:
            energy[self.exact] = self.light.energy
        return energy

    def light_blocks(self, places: Indices | Offsets) -> Iterator[tuple[slice, Directions]]:
        """Yield the sketches of the exact columns at `places`, a few at a time, as plain arrays."""
        size = self._projection.size
        for span in spans(len(places), max(1, _BLOCK_FLOATS // size)):
            cells, slots = self.cells.take(places[span]), np.arange(span.stop - span.start)
            block = aligned_zeros((len(slots), size))
            self._projection.add(block, cells.columns, cells.rows, cells.totals)
            yield span, self._directions(block, slots.astype(np.int32), self.means[places[span]])

    def light_rows(self, places: Indices) -> Singles:
        return np.concatenate([block.rows for _, block in self.light_blocks(places)])

    def _directions(self, sketches: Floats, slots: Indices, means: Floats) -> Directions:
        rows = aligned_zeros((len(slots), self._projection.size), np.float32)
        energy, ones = np.zeros((len(slots), RUN)), self._centring.ones

        def fill(span: slice) -> None:
            _normalise(sketches, slots[span], means[span], ones, rows[span], energy[span])

        in_parallel(fill, spans(len(slots), max(1, 4 * _BLOCK_FLOATS // len(ones))))
        return Directions(rows, energy)

    def _implicit(self, projection: Sparse, scales: Floats) -> LinearOperator:
        cells, ones, means = self.cells, self._centring.ones, self.means * scales
        plain = projection.of_cells(cells.ends, cells.rows, cells.totals * scales[cells.columns])
        return minus_outer(plain, means, ones)


def minus_outer(matrix: Any, left: Floats, right: Floats) -> Any:
    """Return `matrix − outer(left, right)` as an operator."""
    if not (left.any() and right.any()):
        return matrix

    def times(block: Floats) -> Floats:
        return matrix @ block - np.multiply.outer(left, right @ block)

    def transposed_times(block: Floats) -> Floats:
        return matrix.T @ block - np.multiply.outer(right, left @ block)

    return LinearOperator(matrix.shape, times, transposed_times, times, float, transposed_times)


def inverse(numbers: Floats) -> Floats:
    """Return 1/x, and 0 for what is 0 or has faded."""
    return np.divide(1, numbers, out=np.zeros(numbers.shape), where=numbers > FADED)


def norms_of(squares: Floats, tallies: Floats) -> Floats:
    """What retractions or centring leave of a zero column is rounding error, not a direction."""
    return np.sqrt(np.where(squares > 1e-24 * tallies + FADED, squares, 0))


def _centre(cells: Cells, centring: Centring) -> tuple[Cells, Floats, Floats]:
    """Return the cells, the means yet to be subtracted, and the squared norms once they are."""
    columns, counts = cells.columns, cells.counts
    means = centring.means(np.bincount(columns, cells.totals, len(counts)).astype(float))
    deviations = cells.totals - means[columns]
    squares = np.bincount(columns, deviations**2, len(counts)) + (centring.rows - counts) * means**2
    # Only a column with a cell in every row can have a mean that dwarfs its spread. There the
    # mean is subtracted now, since doing so after the products would cancel all their digits.
    full = counts == centring.rows
    totals = np.where(full[columns], deviations, cells.totals)
    return Cells(cells.ends, cells.rows, totals), np.where(full, 0, means), squares


@summing_kernel
def _normalise(
    sketches: Floats, slots: Indices, means: Floats, ones: Floats, rows: Singles, energy: Floats
) -> None:
    size = len(ones)
    centred, squares = np.empty(size), np.zeros(-(-size // RUN) * RUN)
    for column in range(len(slots)):
        sketch, mean, row = sketches[slots[column]], means[column], rows[column]
        for i in range(size):
            centred[i] = sketch[i] - mean * ones[i]
            squares[i] = centred[i] ** 2
        for start in range(0, len(squares), RUN):
            add_run(energy, column * RUN, squares, start, 1.0)
        length = np.sqrt(energy[column].sum())
        scale = 1 / length if length > 0 else 0.0
        for i in range(size):
            row[i] = centred[i] * scale
