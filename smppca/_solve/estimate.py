"""M̃, the estimate of AᵀB that every question works on: held rows and sketches, blended.

The two have independent errors, so each is weighed by its inverse squared noise. Sketches win on
dense rows, and held rows on sparse ones.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from smppca._sketch.matrix import EVENTS, SQUARES, SUM
from smppca._solve import noise
from smppca._solve.from_rows import FromRows
from smppca._solve.from_sketches import FromSketches
from smppca._solve.noise import Noise
from smppca._solve.side import inverse
from smppca._solve.view import View
from smppca._solve.weighed import Weighed
from smppca.errors import InvalidQuery
from smppca.jit import Floats, Indices, Mask
from smppca.lens import Lens

Source = Literal["best", "paper", "all-sketched", "plain"]
"""All that is kept; the same without held rows; every column as a sketch; that without Eq. 2."""

_Part = FromRows | FromSketches

_OUTCLASSED = 4
"""An estimate with so many times the other's noise would lower it by 3%, and is left out."""
_ENOUGH_ROWS = 30
"""A sample of fewer rows cannot be trusted to show its own noise."""


class Estimate:
    """Entries are in multiples of `unit`, which keeps the solvers' numbers near 1.

    It has the columns that the lens chooses, numbered in the order of `ids`. Methods that take
    `left` work on M̃ if it is 0, and on M̃ᵀ if it is 1.
    """

    def __init__(self, view: View, lens: Lens, source: Source = "best") -> None:
        self.view, self.lens, self.settings = view, lens, view.settings
        self.weighed = Weighed(view, lens)
        self._source = source
        forced = source in ("all-sketched", "plain")
        if forced and (lens.changes_cells or view.settings.budget):
            raise InvalidQuery("sketches cannot serve a budget, a weighting or unit rows")
        sketches = bool(view.kept.sketched_columns) and not lens.changes_cells
        self._may_sketch = forced or (sketches and (source == "paper" or not view.exact))

        self.columns = [np.flatnonzero(ours).astype(np.int32) for ours in self.weighed.chosen]
        """For A and B, the view's numbers of our columns."""
        self.shape = len(self.columns[0]), len(self.columns[1])
        self._all = self.shape == tuple(map(len, self.weighed.chosen))
        self._norms, self._known = self._find_norms()
        self.gains: list[Floats] = []
        """For each matrix of the view, what its columns are multiplied by, after any centring."""
        self.units: list[float] = []
        for norms, known, gain in zip(self._norms, self._known, self.weighed.gains, strict=True):
            gain = gain if lens.scale == "none" else inverse(known) * (gain > 0)
            self.units.append(float((norms * gain).max()) or 1.0)
            self.gains.append(gain / self.units[-1])
        self.unit = self.units[0] * self.units[-1]
        self._weights = self._norms[0] * self.gains[0], self._norms[-1] * self.gains[-1]
        self.weights = self._ours(self._weights[0], 0), self._ours(self._weights[1], 1)
        """For A and B, the column norms as analysed, divided by the largest."""

    @staticmethod
    def of(view: View, lens: Lens, source: Source = "best") -> "Estimate":
        return view.remember((lens, source), lambda: Estimate(view, lens, source))

    @cached_property
    def ids(self) -> tuple[pa.Array, pa.Array]:
        a, b = (self.view.matrices[-side].ids.take(self.columns[side]) for side in (0, 1))
        return a, b

    @property
    def noise(self) -> Noise:
        return self._blend[1]

    @property
    def from_rows(self) -> FromRows | None:
        return next((part for _, part in self._parts if isinstance(part, FromRows)), None)

    @property
    def row_share(self) -> float:
        """The part of the estimate that comes from cells, and not from sketches."""
        return sum(share for share, part in self._parts if isinstance(part, FromRows))

    @property
    def uses_sketches(self) -> bool:
        return any(isinstance(part, FromSketches) for _, part in self._parts)

    @property
    def exact(self) -> bool:
        return self.view.exact and not self._may_sketch and not self.misses_faded_cells

    @property
    def misses_faded_cells(self) -> bool:
        return self.view.drops_faded_cells and self.lens.counts_tiny_cells

    @property
    def norms_known(self) -> Mask:
        """For each column that is not zero, whether its norm is the true one."""
        known = self._rescaled if self._may_sketch else self.weighed.norms_known
        return np.concatenate([known[-side][self._weights[side] > 0] for side in (0, 1)])

    @property
    def contradicted(self) -> bool:
        """Whether cells were declared unique, and the sketches show that they are not."""
        sides = self.view.sides(self.lens.centred) if self._may_sketch else []
        return any(side.contradicted for side in sides)

    def times(self, block: Floats, left: int = 0) -> Floats:
        """Return M̃·block."""
        block = self.spread(block, 1 - left)
        return self._ours(self._sum(lambda part: part.times(block, left)), left)

    def error_times(self, block: Floats, left: int) -> Floats:
        """Multiply each of `DRAWS` vectors by its own draw of a matrix like the error of M̃."""
        block = self.spread(block, 1 - left)
        return self._ours(self._sum(lambda part: part.error_times(block, left)), left)

    def few_times(
        self, columns: Indices, amounts: Floats, left: int, *, flat: bool = False
    ) -> Floats:
        """Return M̃·x for the x that has `amounts` at `columns`, at the cost of their rows.

        `flat` counts each held row once. That is biased but varies far less, which suits a ranking.
        """
        columns = self.columns[1 - left][columns]
        if flat and self.from_rows:
            return self._ours(self.from_rows.few_times(columns, amounts, left, flat=True), left)
        found = self._sum(lambda part: part.few_times(columns, amounts, left, flat=False))
        return self._ours(found, left)

    def entries(self, i: Indices, j: Indices) -> Floats:
        """Return M̃(i, j) for each pair."""
        i, j = self.columns[0][i], self.columns[1][j]
        return self._sum(lambda part: part.entries(i, j))

    def errors(self, i: Indices, j: Indices, entries: Floats) -> Floats:
        """Return the standard errors of those entries."""
        i, j, variances = self.columns[0][i], self.columns[1][j], np.zeros(len(i))
        for share, part in self._parts if not self.exact else ():
            if isinstance(part, FromSketches):
                variances += share**2 * part.variances(i, j, entries)
            else:
                variances += share**2 * (part.variances(i, j) + self._unseen_variances(i, j))
        return np.sqrt(variances)

    def pair_costs(self, i: Indices, j: Indices) -> Floats:
        """About how many nanoseconds each of `entries` takes."""
        i, j = self.columns[0][i], self.columns[1][j]
        return np.sum([part.pair_costs(i, j) for _, part in self._parts], axis=0)

    @property
    def product_cost(self) -> float:
        """About how many nanoseconds a product with a few vectors takes."""
        kept, cost = self.view.kept, 100.0 * sum(self.shape)
        cost += 3 * sum(len(matrix.cells) for matrix in self.view.matrices)
        cost += 3 * kept.held_cells * bool(self.from_rows)
        return cost + kept.sketched_columns * self.settings.sketch_size * self.uses_sketches

    def noise_beyond(self, u: Floats, v: Floats) -> Noise:
        """The noise in the directions that are orthogonal to these."""
        beyond = self.spread(u, 0), self.spread(v, 1)
        return self._measure(self._parts, beyond).at_least(self._least_noise * self.row_share)

    def spread(self, block: Floats, side: int) -> Floats:
        """Return `block` with a line for each of the view's columns."""
        if self._all:
            return block
        spread = np.zeros((len(self._weights[side]), block.shape[1]))
        spread[self.columns[side]] = block
        return spread

    def _ours(self, lines: Floats, side: int) -> Floats:
        return lines if self._all else lines[self.columns[side]]

    def _sum(self, of_part: Callable[[_Part], Floats]) -> Floats:
        return _weighted_sum(self._parts, of_part)

    def _find_norms(self) -> tuple[list[Floats], list[Floats]]:
        """Return the norms that the estimate's columns have, and the best that are known."""
        if not self._may_sketch:
            return self.weighed.norms, self.weighed.norms
        sides = self.view.sides(self.lens.centred)
        known = [side.norms for side in sides]
        return [side.sketch_norms for side in sides] if self._source == "plain" else known, known

    @cached_property
    def _rescaled(self) -> tuple[Mask, Mask]:
        sides, rescale = self.view.sides(self.lens.centred), self._source != "plain"
        return sides[0].norm_known & rescale, sides[-1].norm_known & rescale

    @cached_property
    def _parts(self) -> list[tuple[float, _Part]]:
        """Each with its share. Only a choice between estimates needs their noise."""
        if self.exact:
            return [(1.0, self._from_rows())]
        if self._may_sketch and (self._source != "best" or not self.view.cells_stand_for_all):
            return [(1.0, self._from_sketches())]
        return self._choice[0]

    @cached_property
    def _blend(self) -> tuple[list[tuple[float, _Part]], Noise]:
        if self.exact:
            return self._parts, Noise()
        known = vars(self).get("_choice") if self._parts else None
        return known or (self._parts, self._measure(self._parts))

    @cached_property
    def _choice(self) -> tuple[list[tuple[float, _Part]], Noise]:
        plain = self._from_rows()
        totals = [self._known_totals(side) for side in range(len(self.gains))]
        choices = [plain, plain.rescaled(self.view.table, totals)] if any(totals) else [plain]
        measured = [(self._measure([(1.0, each)]), each) for each in choices]
        of_rows, rows = min(measured, key=lambda each: each[0].typical)
        of_rows = of_rows.at_least(self._least_noise)
        too_noisy = _OUTCLASSED * of_rows.typical
        if not self._may_sketch:
            return [(1.0, rows)], of_rows
        if any(len(side.exact) for side in self.view.sides(self.lens.centred)):
            heavy = self._from_sketches(heavy_only=True)
            if self._measure([(1.0, heavy)]).typical >= too_noisy:
                return [(1.0, rows)], of_rows
        sketches = self._from_sketches()
        of_sketches = self._measure([(1.0, sketches)])
        if of_sketches.typical >= too_noisy:
            return [(1.0, rows)], of_rows
        if _OUTCLASSED * of_sketches.typical <= of_rows.typical:
            return [(1.0, sketches)], of_sketches
        share = 1 / (1 + (of_rows.typical / of_sketches.typical) ** 2)
        parts: list[tuple[float, _Part]] = [(share, rows), (1 - share, sketches)]
        return parts, self._measure(parts).at_least(share * self._least_noise)

    def _measure(
        self, parts: list[tuple[float, _Part]], beyond: tuple[Floats, Floats] | None = None
    ) -> Noise:
        def error_times(block: Floats, left: int) -> Floats:
            return _weighted_sum(parts, lambda part: part.error_times(block, left))

        return noise.measure(error_times, self._weights[1], beyond)

    def _from_rows(self) -> FromRows:
        shares = [
            matrix.forgotten.squares / max(matrix.tallies[:, SQUARES].sum(), 1e-300)
            for matrix in self.view.matrices
        ]
        table, means = self.weighed.centred_table(self.weighed.table)
        return FromRows(table, means, self.gains, forgotten=min(sum(shares), 1e6))

    def _from_sketches(self, *, heavy_only: bool = False) -> FromSketches:
        sides, exact = self.view.sides(self.lens.centred), None
        if self._source in ("best", "paper") and not heavy_only:
            table, means = self.weighed.centred_table(self.view.exact_table)
            gains = [gain * side.is_exact for gain, side in zip(self.gains, sides, strict=True)]
            absent = self.view.row_count - len(table.row_weights) if self.lens.centred else 0
            exact = FromRows(table, means, gains, absent)
        pair = sides[0], sides[-1]
        return FromSketches(pair, self._weights, self._rescaled, exact, heavy_only=heavy_only)

    def _known_totals(self, side: int) -> tuple[int, Floats] | None:
        """Σ value² is a sum over cells only if they do not repeat; else Σ value may serve."""
        matrix = self.view.matrices[side]
        known = matrix.cells.counts == 0
        if self.view.unique[side]:
            if self._may_sketch:
                known &= self._rescaled[side]
            return 2, np.where(known, matrix.tallies[:, SQUARES], np.nan)
        if self.view.table.sides[side].values.min(initial=0) >= 0:
            return 1, np.where(known, matrix.tallies[:, SUM], np.nan)
        return None

    @cached_property
    def _least_noise(self) -> float:
        """What may be missing from a sample that has too few rows to tell."""
        table, kept = self.view.table, self.view.kept
        sampled = np.count_nonzero(table.weights[table.row_ends[1:] - 1] > 1)
        if not self.view.cells_stand_for_all or sampled >= _ENOUGH_ROWS:
            return 0.0
        missing = max(
            1 - (pieces.values @ pieces.values) / max(matrix.tallies[:, SQUARES].sum(), 1e-300)
            if unique
            else 1.0
            for pieces, matrix, unique in zip(
                table.sides, self.view.matrices, self.view.unique, strict=True
            )
        )
        thinned = kept.thinned_cells / max(kept.thinned_cells + kept.held_cells, 1)
        whole = float(np.linalg.norm(self.weights[0]) * np.linalg.norm(self.weights[1]))
        return max(min(missing, thinned), 0.0) * whole / (1 + sampled)

    def _unseen_variances(self, i: Indices, j: Indices) -> Floats:
        """A pair that no held row has may still occur, in about as many rows as one stands for."""
        (a_exact, a_cell), (b_exact, b_cell), usual_weight = self._usual_cells
        return np.where(a_exact[i] & b_exact[j], 0, (usual_weight - 1) * a_cell[i] * b_cell[j])

    @cached_property
    def _usual_cells(self) -> tuple[tuple[Mask, Floats], tuple[Mask, Floats], float]:
        kept, matrices = self.view.kept, self.view.matrices
        a, b = (
            (matrix.cells.counts > 0, weights**2 * inverse(matrix.tallies[:, EVENTS]))
            for matrix, weights in zip((matrices[0], matrices[-1]), self._weights, strict=True)
        )
        return a, b, 1 + kept.thinned_cells / max(kept.held_cells, 1)


def _weighted_sum(parts: list[tuple[float, _Part]], of_part: Callable[[_Part], Floats]) -> Floats:
    if len(parts) == 1:
        return of_part(parts[0][1])
    (share, first), (rest, second) = parts
    return share * of_part(first) + rest * of_part(second)
