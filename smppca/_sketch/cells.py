"""Cells kept exactly: for each column, its (row hash, total) pairs."""

from dataclasses import dataclass, replace

import numpy as np

from smppca._arrays import Growing, ends_of, owners
from smppca._hashing import U64
from smppca.jit import Floats, Hashes, Indices, Offsets, bare_kernel, inlined, kernel

BYTES_EACH = 20
"""The most that a cell, or an event that waits to join one, takes."""


@dataclass(frozen=True)
class Cells:
    """Column c has the cells `ends[c]:ends[c + 1]`, ascending by row hash.

    The arrays are never written, so copies of a summary share them. A cell whose total is back at
    zero stays: the thresholds count the cells ever touched, which no order of events can change.
    """

    ends: Offsets
    rows: Hashes
    totals: Floats

    @staticmethod
    def none() -> "Cells":
        return Cells(np.zeros(1, np.int64), np.empty(0, U64), np.empty(0))

    def __len__(self) -> int:
        return len(self.rows)

    def __deepcopy__(self, memo: object) -> "Cells":
        return self

    @property
    def counts(self) -> Offsets:
        return np.diff(self.ends)

    @property
    def columns(self) -> Indices:
        return owners(self.ends)

    @property
    def nbytes(self) -> int:
        return self.ends.nbytes + self.rows.nbytes + self.totals.nbytes

    def take(self, columns: Offsets | Indices) -> "Cells":
        """Return the given columns alone, numbered in that order."""
        ends = ends_of(self.ends[columns + 1] - self.ends[columns])
        return self._gathered(self.ends[columns], ends)

    def without(self, columns: Indices) -> "Cells":
        """Return all columns, with the given ones emptied."""
        counts = self.counts
        counts[columns] = 0
        return self._gathered(self.ends[:-1], ends_of(counts))

    def times(self, factor: float) -> "Cells":
        return replace(self, totals=self.totals * factor)

    def plus(self, waiting: "Waiting", column_count: int) -> "Cells":
        """Return these cells with the waiting events added."""
        old = (
            np.pad(self.ends, (0, column_count + 1 - len(self.ends)), "edge"),
            self.rows,
            self.totals,
        )
        rows, totals = np.empty(len(self) + len(waiting), U64), np.empty(len(self) + len(waiting))
        ends = _merge(old, _sort(*waiting.arrays, column_count), rows, totals)
        return Cells(ends, rows[: ends[-1]], totals[: ends[-1]])

    def _gathered(self, starts: Offsets, ends: Offsets) -> "Cells":
        taken = Cells(ends, np.empty(ends[-1], U64), np.empty(ends[-1]))
        _gather(starts, ends, self.rows, self.totals, taken.rows, taken.totals)
        return taken


class Waiting:
    """Events on their way into `Cells`. Sorting many at once is cheaper than a hash table."""

    def __init__(self) -> None:
        self._columns = Growing(np.empty(0, np.int32))
        self._rows = Growing(np.empty(0, U64))
        self._values = Growing(np.empty(0))

    def __len__(self) -> int:
        return len(self._rows.used)

    @property
    def arrays(self) -> tuple[Indices, Hashes, Floats]:
        return self._columns.used, self._rows.used, self._values.used

    def append(self, columns: Indices, rows: Hashes, values: Floats) -> None:
        self._columns.append(columns)
        self._rows.append(rows)
        self._values.append(values)

    def grow(self, count: int) -> tuple[Indices, Hashes, Floats]:
        """Add `count` events, and return them to be filled in."""
        return self._columns.grow(count), self._rows.grow(count), self._values.grow(count)

    def cleared(self) -> "Waiting":
        for field in self._columns, self._rows, self._values:
            field.clear()
        return self


_Sorted = tuple[Offsets, Hashes, Floats]
_ONE = U64(1)


def _sort(columns: Indices, rows: Hashes, values: Floats, column_count: int) -> _Sorted:
    """Sort by column, then row. Both steps are stable."""
    ends, moved = np.zeros(column_count + 2, np.int64), (np.empty_like(rows), np.empty_like(values))
    _by_column(columns, rows, values, ends, *moved)
    longest = int(np.diff(ends).max())
    _by_row(ends[:-1], *moved, np.empty(longest, U64), np.empty(longest))
    return ends[:-1], *moved


@bare_kernel
def _by_column(
    columns: Indices,
    rows: Hashes,
    values: Floats,
    ends: Offsets,
    to_rows: Hashes,
    to_values: Floats,
) -> None:
    for at in range(len(columns)):
        ends[np.uint32(columns[at] + 2)] += 1
    for column in range(2, len(ends)):
        ends[column] += ends[column - 1]
    for at in range(U64(len(columns))):
        place = np.uint32(columns[at] + 1)
        to = U64(ends[place])
        to_rows[to], to_values[to] = rows[at], values[at]
        ends[place] += 1


@kernel
def _by_row(
    ends: Offsets, rows: Hashes, values: Floats, spare_rows: Hashes, spare_values: Floats
) -> None:
    """Hashes are uniform, so each nearly tells its place. Few moves are then left to make."""
    places = np.empty(len(spare_rows) + 1, np.int32)
    for column in range(len(ends) - 1):
        start, count = U64(ends[column]), U64(ends[column + 1] - ends[column])
        if count > 8:
            places[: count + _ONE] = 0
            for at in range(count):
                spare_rows[at], spare_values[at] = rows[start + at], values[start + at]
                places[((spare_rows[at] >> U64(32)) * count >> U64(32)) + _ONE] += 1
            for at in range(count):
                places[at + _ONE] += places[at]
            for at in range(count):
                guess = (spare_rows[at] >> U64(32)) * count >> U64(32)
                to = start + U64(places[guess])
                rows[to], values[to] = spare_rows[at], spare_values[at]
                places[guess] += 1
        _finish(rows, values, ends[column], ends[column + 1])


@inlined
def _finish(rows: Hashes, values: Floats, start: int, end: int) -> None:
    """Stable, so that a cell's events add up in one order, whenever the cells are compacted."""
    moves = 0
    for at in range(start + 1, end):
        while at > start and rows[at - 1] > rows[at]:
            rows[at], rows[at - 1] = rows[at - 1], rows[at]
            values[at], values[at - 1] = values[at - 1], values[at]
            at, moves = at - 1, moves + 1
        if moves > 16 * (end - start):  # Two hot cells have the same guess.
            order = start + np.argsort(rows[start:end], kind="mergesort")
            rows[start:end], values[start:end] = rows[order], values[order]
            break


@kernel
def _merge(old: _Sorted, new: _Sorted, rows: Hashes, totals: Floats) -> Offsets:
    """Merge each column's two sorted lists into `rows` and `totals`, adding up equal rows."""
    (old_ends, old_rows, old_totals), (new_ends, new_rows, new_values) = old, new
    ends = np.zeros(len(old_ends), np.int64)
    # Unsigned indices spare each access the test for a negative one.
    i = j = filled = U64(0)
    for column in range(len(ends) - 1):
        old_end, new_end = U64(old_ends[column + 1]), U64(new_ends[column + 1])
        while True:
            row = new_rows[j] if j < new_end else ~U64(0)
            while i < old_end and old_rows[i] <= row:
                rows[filled], totals[filled] = old_rows[i], old_totals[i]
                i, filled = i + _ONE, filled + _ONE
            if j == new_end:
                break
            if filled == U64(ends[column]) or rows[filled - _ONE] != row:
                rows[filled], totals[filled] = row, 0.0
                filled += _ONE
            totals[filled - _ONE] += new_values[j]
            j += _ONE
        ends[column + 1] = filled
    return ends


@kernel
def _gather(
    starts: Offsets,
    ends: Offsets,
    rows: Hashes,
    totals: Floats,
    taken_rows: Hashes,
    taken_totals: Floats,
) -> None:
    for column, start in enumerate(starts):
        for to in range(ends[column], ends[column + 1]):
            at = start + to - ends[column]
            taken_rows[to], taken_totals[to] = rows[at], totals[at]
