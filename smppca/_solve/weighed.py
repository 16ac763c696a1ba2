"""A view through a lens: which columns take part, what their cells count for, and their sizes."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from smppca._arrays import owners
from smppca._sketch.matrix import EVENTS, SQUARES, SUM
from smppca._solve.side import inverse, norms_of
from smppca._solve.table import Table
from smppca._solve.view import View
from smppca.errors import InvalidQuery
from smppca.jit import Floats, Mask
from smppca.lens import Lens, Weighting

_FEW_CELLS = 10


class Weighed:
    """Lists have an entry for A and one for B, or just one if the summary is symmetric."""

    def __init__(self, view: View, lens: Lens) -> None:
        if lens.changes_cells and not view.cells_stand_for_all:
            asked = "unit_rows" if lens.weighting == "none" else f"weighting={lens.weighting}"
            raise InvalidQuery(
                f"{asked} needs the cells, and of its busy columns this summary keeps only "
                f"sketches: ask without it, or make a summary with held_cells above 0"
            )
        self.view, self.lens, self._sides = view, lens, range(len(view.matrices))

    @cached_property
    def counts(self) -> list[Floats]:
        """In how many rows each column has a cell that is not zero."""
        return [self._counts(side) for side in self._sides]

    @cached_property
    def credence(self) -> list[Floats]:
        """A factor for rankings: 1 for a column that is kept whole, and less the fewer cells stand
        for it. Without it, a rare column wins whenever the sample happens to hold one of its rows.
        """
        factors = []
        for side, counts in enumerate(self.counts):
            sampled = self.view.matrices[side].cells.counts == 0
            held = np.count_nonzero(sampled[self.view.table.sides[side].places])
            lost_per_held = max(counts[sampled].sum() / max(held, 1) - 1, 0)
            counts = np.maximum(counts, 1)
            factors.append(np.sqrt(counts / (counts + _FEW_CELLS * lost_per_held * sampled)))
        return factors

    @cached_property
    def chosen(self) -> tuple[Mask, Mask]:
        """The columns of A and of B that take part."""
        lens = self.lens
        kept = lens.keep_a, lens.keep_b
        if self.view.settings.symmetric:
            if None not in kept and lens.keep_a != lens.keep_b:
                raise InvalidQuery("a symmetric summary has one list of columns: give keep_a alone")
            kept = (lens.keep_b if lens.keep_a is None else lens.keep_a,) * 2
        chosen = []
        for side in self._sides:
            ours = ~self._named(side, lens.leave_out)
            if (listed := kept[side]) is not None:
                ours &= self._named(side, listed)
            if lens.min_count:
                ours &= self.counts[side] >= lens.min_count
            if not ours.any():
                raise InvalidQuery(f"no column of {'AB'[side]} is left: choose less strictly")
            chosen.append(ours)
        return chosen[0], chosen[-1]

    @cached_property
    def table(self) -> Table:
        """The cells. Unless the lens changes them, they still have to be multiplied by `gains`."""
        raw = self.view.table
        if not self.lens.changes_cells:
            return raw
        return raw.with_values([self._values(side) for side in self._sides])

    @cached_property
    def gains(self) -> list[Floats]:
        """The factor for each column, but for `scale`."""
        lens, gains = self.lens, []
        for side in self._sides:
            gain = self.chosen[side] * (1.0 if lens.changes_cells else self.view.reading_factor)
            if lens.idf:
                gain = gain * np.log1p(self.row_count / np.maximum(self.counts[side], 1))
            if lens.count_power:
                gain = gain * np.maximum(self.counts[side], 1) ** -lens.count_power
            gains.append(gain.astype(float))
        return gains

    @cached_property
    def row_count(self) -> float:
        view = self.view
        if view.settings.center and (view.has_all_rows or view.rows_are_sampled):
            return view.row_count
        seen = self._table_rows
        return seen if view.cells_stand_for_all else max(seen, *map(np.max, self.counts))

    @cached_property
    def means(self) -> list[Floats]:
        """What centring subtracts from each column of `table`."""
        if not self.lens.centred:
            return [np.zeros(len(matrix.ids)) for matrix in self.view.matrices]
        if self._means_are_the_tables:
            sums = [self.table.column_sums(s, self.table.sides[s].values) for s in self._sides]
        else:
            sums = [matrix.tallies[:, SUM] for matrix in self.view.matrices]
        return [ours / (self._centred_rows or 1) for ours in sums]

    @cached_property
    def norms_known(self) -> list[Mask]:
        """Where `norms` has the true one, and not an estimate from held rows."""
        view = self.view
        return [
            (matrix.cells.counts > 0) | (not view.rows_are_sampled) | self._tally_is_norm(side)
            for side, matrix in enumerate(view.matrices)
        ]

    @cached_property
    def norms(self) -> list[Floats]:
        """Of the columns of `table`, after centring."""
        return [self._norms(side) for side in self._sides]

    @cached_property
    def _table_rows(self) -> float:
        return float(self.view.table.row_weights.sum())

    @property
    def _means_are_the_tables(self) -> bool:
        return self.lens.changes_cells or self.view.exact or not self.view.has_all_rows

    @property
    def _centred_rows(self) -> float:
        """Sums and count come from one source: a count that is 1% off leaves 1% of a large mean."""
        return self._table_rows if self._means_are_the_tables else self.row_count

    def _named(self, side: int, ids: frozenset[str]) -> Mask:
        named = np.zeros(len(self.view.matrices[side].ids) + 1, bool)
        if ids:
            named[self.view.find(side, pa.array(list(ids), pa.large_string()))] = True
        return named[:-1]

    def _steps(self, side: int, weighting: Weighting) -> Floats:
        """Return what each piece adds to the weighted total of its cell.

        A piece is held only if those of lower level are, so these steps add up without bias.
        """
        table, matrix = self.view.table, self.view.matrices[side]
        _, places, values = table.sides[side]
        factor = self.view.reading_factor
        if weighting == "none":
            return values * factor
        # What a retraction leaves of a cell may be rounding error.
        least = 1e-12 * np.sqrt(matrix.tallies[:, SQUARES])

        def weighted(totals: Floats, columns: np.ndarray) -> Floats:
            if weighting == "log":
                return np.sign(totals) * np.log1p(np.abs(totals) * factor)
            return np.sign(totals) * (np.abs(totals) > least[columns])

        later, before = table.continued(side)
        steps = weighted(values, places)
        steps[later] = weighted(before + values[later], places[later])
        steps[later] -= weighted(before, places[later])
        return steps

    def _values(self, side: int) -> Floats:
        table = self.view.table
        ends, places, _ = table.sides[side]
        values = self._steps(side, self.lens.weighting)
        if not self.lens.unit_rows:
            return values
        values *= self.chosen[side][places]
        lines = owners(ends)
        rows = table.row_of_line[lines]
        later, before = table.with_values([values], [side]).continued(0)
        squares = values**2
        squares[later] += 2 * before * values[later]
        # A row's length counts its thinned pieces too, going by those that are left. With none
        # left, the table of row weights tells what share of the row that is.
        sampled = (self.view.matrices[side].cells.counts == 0)[places]
        least = np.full(len(table.row_weights), np.inf)
        np.minimum.at(least, rows[sampled], table.weights[lines[sampled]])
        squares[sampled] *= table.weights[lines[sampled]] / least[rows[sampled]]
        unseen = np.where(np.isinf(least), self.view.unseen_factors(side), 1)
        lengths = np.bincount(rows, squares, len(least)) * unseen
        return values * inverse(np.sqrt(np.maximum(lengths, 0)))[rows]

    def _counts(self, side: int) -> Floats:
        view, matrix, table = self.view, self.view.matrices[side], self.view.table
        seen = table.column_sums(side, self._nonzero_steps(side))
        events, exact = matrix.tallies[:, EVENTS], matrix.cells.counts > 0
        if view.cells_stand_for_all and not view.rows_are_sampled:
            return seen
        if view.unique[side] or not view.cells_stand_for_all:
            return np.where(exact, seen, events)
        # A column with few held cells is taken to repeat them as often as the others do.
        pieces = np.bincount(table.sides[side].places, minlength=len(seen))
        usual = events * seen[~exact].sum() / max(events[~exact].sum(), 1)
        likely = np.clip((pieces * seen + 3 * usual) / (pieces + 3), 1, events)
        return np.where(exact, seen, likely)

    def _nonzero_steps(self, side: int) -> Floats:
        table = self.view.table
        values = table.sides[side].values
        later, before = table.continued(side)
        steps = (values != 0).astype(float)
        steps[later] = (before + values[later] != 0).astype(float) - (before != 0)
        return steps

    def _tally_is_norm(self, side: int) -> bool:
        view = self.view
        means_known = not self.lens.centred or view.has_all_rows
        return view.unique[side] and means_known and not self.lens.changes_cells

    def _norms(self, side: int) -> Floats:
        table, matrix, means = self.table, self.view.matrices[side], self.means[side]
        _, places, values = table.sides[side]
        later, before = table.continued(side)
        # Deviations are squared, since Σ value² − n·μ² would cancel where a mean is large.
        amounts = (values - means[places]) ** 2 if self.lens.centred else values**2
        amounts[later] = values[later] * (values[later] + 2 * (before - means[places[later]]))
        squares = table.column_sums(side, amounts)
        if self.lens.centred:
            firsts = np.ones(len(values))
            firsts[later] = 0
            without = self._centred_rows - table.column_sums(side, firsts)
            squares += np.maximum(without, 0) * means**2
        if self.lens.changes_cells:
            return norms_of(squares, np.zeros(len(squares)))
        tally = matrix.tallies[:, SQUARES]
        if self.view.rows_are_sampled:
            sums = matrix.tallies[:, SUM]
            claimed = tally - (sums**2 / self.row_count if self.lens.centred else 0)
            # An estimated count of rows will do, where the mean takes little of the tally.
            enough = 1e-9 if self._tally_is_norm(side) else 0.5
            unseen = (np.bincount(places, minlength=len(tally)) == 0) | (squares <= 0)
            better = self.view.unique[side] & (claimed >= enough * tally) | unseen
            squares = np.where(better & (matrix.cells.counts == 0), claimed, squares)
        return norms_of(squares, tally)

    def centred_table(self, table: Table) -> tuple[Table, list[Floats]]:
        """Return `table` and the means that are yet to be subtracted from it.

        Only a column with a cell in every row can have a mean that dwarfs its spread. There the
        mean is subtracted now, since doing so after the products would cancel all their digits.
        """
        if not self.lens.centred or (table.weights > 1).any():
            return table, self.means
        values, means = [], []
        for (_, places, totals), ours in zip(table.sides, self.means, strict=True):
            full = np.bincount(places, minlength=len(ours)) == self.row_count
            values.append(totals - (ours * full)[places] if full.any() else totals)
            means.append(ours * ~full)
        return table.with_values(values), means
