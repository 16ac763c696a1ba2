"""Cells laid out by row, for products: the exact ones at level 0, and the held rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from smppca._arrays import owners
from smppca._hashing import U64
from smppca._sketch.cells import Cells
from smppca._sketch.levels import coin
from smppca._sketch.lines import LEVEL, Lines
from smppca.jit import Floats, Hashes, Indices, Offsets, kernel


class Pieces(NamedTuple):
    """One side's pieces. Line l has those from `ends[l]` to `ends[l + 1]`; or column c does."""

    ends: Indices
    places: Indices
    """Each piece's column; or its line."""
    values: Floats


@dataclass(frozen=True)
class Table:
    keys: Hashes
    row_ends: Indices
    """Row r has the lines `row_ends[r]:row_ends[r + 1]`."""
    sides: tuple[Pieces, ...]
    widths: tuple[int, ...]
    _turned: dict[int, Pieces] = field(default_factory=dict)

    @staticmethod
    def of(held: Lines, exact: Sequence[Cells]) -> "Table":
        """`held` numbers its columns as `exact` does, which has the cells of each side."""
        widths = tuple(len(cells.ends) - 1 for cells in exact)
        batches = [
            (2 * cells.columns + np.int32(side), cells.rows & ~LEVEL, cells.totals)
            for side, cells in enumerate(exact)
        ]
        lines = held.plus(batches, 2 * max(widths)) if any(map(len, exact)) else held
        firsts = np.flatnonzero((lines.keys[1:] ^ lines.keys[:-1]) > LEVEL) + 1
        row_ends = np.concatenate(([0], firsts, [len(lines)]))[: len(lines) + 1].astype(np.int32)
        sides = tuple(_side(lines, side) for side in range(len(exact)))
        return Table(lines.keys, row_ends, sides, widths)

    @cached_property
    def weights(self) -> Floats:
        """For each line, one over its chance of being held."""
        return np.ldexp(1.0, (self.keys & LEVEL).astype(np.int32))

    @cached_property
    def row_of_line(self) -> Indices:
        return owners(self.row_ends)

    @cached_property
    def row_weights(self) -> Floats:
        """A row is here if its first line is."""
        return self.weights[self.row_ends[:-1]]

    @cached_property
    def flips(self) -> np.ndarray:
        """For each row, a byte of random signs that has no bearing on whether it is held."""
        return _flips(self.keys[self.row_ends[:-1]])

    def with_values(self, values: Sequence[Floats], sides: Sequence[int] = ()) -> "Table":
        """Return the table with other values, and if `sides` are given, with those alone."""
        sides = sides or range(len(self.sides))
        pieces = (self.sides[s]._replace(values=v) for s, v in zip(sides, values, strict=True))
        return Table(self.keys, self.row_ends, tuple(pieces), tuple(self.widths[s] for s in sides))

    def by_column(self, side: int) -> Pieces:
        side %= len(self.sides)
        if side not in self._turned:
            shape = len(self.keys), self.widths[side]
            turned = sparse.csr_array(self.sides[side][::-1], shape=shape).tocsc()
            ends, places = (a.astype(np.int32, copy=False) for a in (turned.indptr, turned.indices))
            self._turned[side] = Pieces(ends, places, turned.data)
        return self._turned[side]

    def continued(self, side: int) -> tuple[Offsets, Floats]:
        """Return the pieces whose cell has others of lower level, and what those add up to."""
        if len(self.keys) == len(self.row_ends) - 1:
            return np.empty(0, np.int64), np.empty(0)
        room = len(self.sides[side].values)
        later, before = np.empty(room, np.int64), np.empty(room)
        count = _continued(self.row_ends, self.sides[side], self.widths[side], later, before)
        return later[:count], before[:count]

    def line_squares(self, side: int, gains: Floats) -> Floats:
        """Return each line's squared length, with its columns multiplied by `gains`."""
        return _line_squares(self.sides[side], gains)

    def column_sums(self, side: int, amounts: Floats) -> Floats:
        """Estimate each column's sum of `amounts`, of which each piece has one."""
        return _column_sums(self.sides[side], self.weights, amounts, self.widths[side])


def _side(lines: Lines, side: int) -> Pieces:
    room = lines.pieces + 1
    ends, places, values = np.zeros_like(lines.ends), np.empty(room, np.int32), np.empty(room)
    _pick(Pieces(lines.ends, lines.codes, lines.totals), side, Pieces(ends, places, values))
    return Pieces(ends, places[: ends[-1]], values[: ends[-1]])


@kernel
def _pick(both: Pieces, side: int, ours: Pieces) -> None:
    (ends, codes, totals), (our_ends, places, values), filled = both, ours, U64(0)
    for line in range(len(ends) - 1):
        for at in range(U64(ends[line]), U64(ends[line + 1])):
            places[filled], values[filled] = codes[at] >> 1, totals[at]
            filled += U64(codes[at] & 1 == side)
        our_ends[line + 1] = filled


@kernel
def _flips(rows: Hashes) -> np.ndarray:
    flips = np.empty(len(rows), np.uint8)
    for at, row in enumerate(rows):
        flips[at] = coin(row) >> U64(8) & U64(255)
    return flips


@kernel
def _continued(
    row_ends: Indices, pieces: Pieces, width: int, later: Offsets, before: Floats
) -> int:
    ends, places, values = pieces
    rows, sums, count = np.full(width, -1, np.int32), np.zeros(width), U64(0)
    for row in range(len(row_ends) - 1):
        if row_ends[row + 1] - row_ends[row] > 1:
            for at in range(U64(ends[row_ends[row]]), U64(ends[row_ends[row + 1]])):
                column = np.uint32(places[at])
                seen = rows[column] == row
                later[count], before[count] = at, sums[column]
                rows[column], sums[column] = row, values[at] + seen * sums[column]
                count += U64(seen)
    return int(count)


@kernel
def _line_squares(pieces: Pieces, gains: Floats) -> Floats:
    ends, places, values = pieces
    squares = np.empty(len(ends) - 1)
    for line in range(len(squares)):
        total = 0.0
        for at in range(U64(ends[line]), U64(ends[line + 1])):
            total += (values[at] * gains[np.uint32(places[at])]) ** 2
        squares[line] = total
    return squares


@kernel
def _column_sums(pieces: Pieces, weights: Floats, amounts: Floats, width: int) -> Floats:
    (ends, places, _), sums = pieces, np.zeros(width)
    for line, weight in enumerate(weights):
        for at in range(U64(ends[line]), U64(ends[line + 1])):
            sums[np.uint32(places[at])] += weight * amounts[at]
    return sums
