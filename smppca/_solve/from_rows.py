"""The estimate of AᵀB from cells: those of exact columns, and those of held rows.

It has no bias, and while nothing is thinned it is AᵀB itself.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from smppca._solve import dots, row_products
from smppca._solve.noise import DRAWS
from smppca._solve.side import FADED, inverse
from smppca._solve.table import Pieces, Table
from smppca.jit import Floats, Indices

_EXPLAINED = 2
"""In standard deviations."""


class FromRows:
    """Methods that take `left` work on the estimate if it is 0, and on its transpose if it is 1.

    Lists have one entry for each side of the table, so `[-left]` is the left side's.
    """

    def __init__(
        self,
        table: Table,
        means: Sequence[Floats],
        gains: Sequence[Floats],
        absent_rows: float = 0.0,
        forgotten: float = 0.0,
    ) -> None:
        """Columns are centred by `means`, and then multiplied by `gains`.

        `absent_rows` have no cell in the table, yet count for centring. `forgotten` is the Σ value²
        of forgotten columns over that of the others. It adds to the noise as thinning would.
        """
        self.table, self.means, self.gains = table, list(means), list(gains)
        self._absent_rows, self._forgotten = absent_rows, forgotten
        self._centred = any(ours.any() for ours in means)
        self._slips: list[Floats] = []
        self.exact = not forgotten and not (table.weights > 1).any()

    def rescaled(self, raw: Table, totals: Sequence[tuple[int, Floats] | None]) -> "FromRows":
        """Return the estimate with each column scaled toward a total that is known, as in Eq. 2.

        For each side, `totals` has a power p and the true Σ valueᵖ of the columns of `raw`; NaN
        where it is not known. The more cells a column holds, the further it is scaled.
        """
        rescaled = copy.copy(self)
        rescaled.gains, rescaled._slips = [], []
        for side, (gain, total) in enumerate(zip(self.gains, totals, strict=True)):
            power, known = total or (1, np.full(len(gain), np.nan))
            amounts = raw.with_values([raw.sides[side].values ** power], [side])
            seen = amounts.column_sums(0, amounts.sides[0].values)
            pieces = np.bincount(raw.sides[side].places, minlength=len(gain))
            usable = (seen > FADED) & (known > FADED)
            trust = np.where(usable, 0.5 * pieces / (pieces + 10), 0)
            near = seen.clip(1e-9 * known, 1e9 * known)
            growth = trust * np.log(np.divide(known, near, out=np.ones(len(gain)), where=usable))
            rescaled.gains.append(gain * np.exp(growth))
            ones = np.zeros((len(gain) + 1, DRAWS))
            ones[-1] = 1
            slips = row_products.times(amounts, self._spreads, ones, 0, flip=True)[:-1]
            slips *= (trust * inverse(seen))[:, None]
            # A total that is further off than the sample can explain has missed a large cell.
            # Scaling the other cells does not make up for that, so the excess counts as error.
            explained = _EXPLAINED * np.sqrt(np.mean(slips**2, axis=1))
            excess = growth - growth.clip(-explained, explained)
            rescaled._slips.append(slips + np.expm1(-excess)[:, None])
        return rescaled

    def times(self, block: Floats, left: int) -> Floats:
        return self._times(block, left, self.table.weights)

    def error_times(self, block: Floats, left: int) -> Floats:
        """Multiply each vector by its own draw of a matrix that is distributed like the error.

        That has a random sign for each row, and √(w·(w − 1)) for each weight w.
        """
        error = self._times(block, left, self._spreads, flip=True)
        if self._slips:
            # Rescaling takes back the part of the error that shows in the columns' totals.
            error -= self._slips[-left] * self.times(block, left)
            error -= self.times(self._slips[left - 1] * block, left)
        return error

    def few_times(self, columns: Indices, amounts: Floats, left: int, *, flat: bool) -> Floats:
        """Multiply the vector that has `amounts` at `columns`. `flat` gives each row weight 1."""
        table, amounts = self.table, amounts * self.gains[left - 1][columns]
        weights = self._flat_weights if flat else table.weights
        sums = np.zeros(table.widths[-left] + 1)
        rows = table.row_of_line, table.row_ends, weights
        source = table.by_column(left - 1)
        row_products.few_times(source, columns, amounts, *rows, table.sides[-left], sums)
        if self._centred:
            sums -= self._with_ones[flat][-left] * (self.means[left - 1][columns] @ amounts)
            sums[:-1] -= self.means[-left] * sums[-1]
        sums[:-1] *= self.gains[-left]
        return sums[:-1]

    def entries(self, i: Indices, j: Indices) -> Floats:
        gains = self.gains[0][i] * self.gains[-1][j]
        if self.exact:
            a, b = (_as_csr(self.table.by_column(side), len(self.table.keys)) for side in (0, -1))
            entries = dots.sparse_rows(a, b, i, j) * gains
        else:
            entries = self._pairs(i, j, gains)[0]
        if self._centred:
            (a_sums, *_), (*_, b_sums) = self._with_ones[False], self._with_ones[False]
            a_means, b_means = self.means[0][i], self.means[-1][j]
            entries -= gains * (a_sums[i] * b_means + a_means * (b_sums[j] - a_sums[-1] * b_means))
        return entries

    def variances(self, i: Indices, j: Indices) -> Floats:
        """Of `entries`, as far as the held rows show them, and before centring narrows them."""
        if self.exact:
            return np.zeros(len(i))
        return self._pairs(i, j, self.gains[0][i] * self.gains[-1][j])[1]

    def pair_costs(self, i: Indices, j: Indices) -> Floats:
        """About how many nanoseconds each of `entries` takes."""
        a, b = (np.diff(self.table.by_column(side).ends) for side in (0, -1))
        return np.minimum(a[i], b[j]) * (1.0 if self.exact else 10.0)

    def row_shares(self, u: Floats, v: Floats) -> Floats:
        """For each pair of vectors, the most that one of the longest rows adds to uᵀ·AᵀB·v."""
        table, sides = self.table, range(len(self.gains))
        shapes = [(len(table.keys), width) for width in table.widths]
        cells = [sparse.csr_array(table.sides[s][::-1], shape=shapes[s]) for s in sides]
        lengths = [table.line_squares(side, self.gains[side]) for side in sides]
        sizes = np.add.reduceat(np.sqrt(lengths[0] * lengths[-1]), table.row_ends[:-1])
        longest = np.argpartition(sizes, max(0, len(sizes) - 200))[-200:]
        lines = np.flatnonzero(np.isin(table.row_of_line, longest, kind="table"))
        firsts = np.flatnonzero(np.diff(table.row_of_line[lines], prepend=-1))
        parts = []
        for side, vectors in (0, u), (-1, v):
            scaled = vectors * self.gains[side][:, None]
            of_rows = np.add.reduceat(cells[side][lines] @ scaled, firsts)
            parts.append(of_rows - self.means[side] @ scaled)
        return (parts[0] * parts[1]).max(axis=0)

    @property
    def rows_are_disjoint(self) -> bool:
        """Whether no row of the table has cells on both sides."""
        table = self.table
        a, b = (np.diff(table.sides[side].ends[table.row_ends]) > 0 for side in (0, -1))
        return not (a & b).any()

    @cached_property
    def _spreads(self) -> Floats:
        weights = self.table.weights
        return np.sqrt(weights * (weights - 1 + self._forgotten))

    @cached_property
    def _flat_weights(self) -> Floats:
        return np.ones(len(self.table.keys))

    @cached_property
    def _with_ones(self) -> dict[bool, list[Floats]]:
        """By `flat` and side: the products of the column of ones with each column, and itself."""
        found: dict[bool, list[Floats]] = {False: [], True: []}
        for flat, weights in (False, self.table.weights), (True, self._flat_weights):
            for left in range(len(self.gains)):
                ones = np.zeros((self.table.widths[left - 1] + 1, 1))
                ones[-1] = 1
                found[flat].append(row_products.times(self.table, weights, ones, left)[:, 0])
                found[flat][-1][-1] += self._absent_rows
        return found

    def _times(self, block: Floats, left: int, weights: Floats, flip: bool = False) -> Floats:
        vectors = np.zeros((len(block) + 1, block.shape[1]))
        np.multiply(block, self.gains[left - 1][:, None], out=vectors[:-1])
        if self._centred:
            vectors[-1] = -self.means[left - 1] @ vectors[:-1]
        sums = row_products.times(self.table, weights, vectors, left, flip)
        product = sums[:-1]
        if self._centred:
            of_ones = sums[-1] + (0 if flip else self._absent_rows * vectors[-1])
            product -= np.outer(self.means[-left], of_ones)
        product *= self.gains[-left][:, None]
        return product

    def _pairs(self, i: Indices, j: Indices, gains: Floats) -> tuple[Floats, Floats]:
        table = self.table
        lines = table.row_of_line, table.weights, self._spreads
        return row_products.pairs(table.by_column(0), table.by_column(-1), i, j, gains, *lines)


def _as_csr(pieces: Pieces, width: int) -> sparse.csr_array:
    return sparse.csr_array(pieces[::-1], shape=(len(pieces.ends) - 1, width))
