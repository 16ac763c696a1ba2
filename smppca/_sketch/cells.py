"""Cells kept exactly: for each column, its (row hash, total) pairs."""

from dataclasses import dataclass, replace

import numpy as np

from smppca._arrays import Growing, ends_of, group, owners
from smppca._hashing import U64
from smppca._jit import Floats, Hashes, Indices, Offsets, kernel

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

    def take(self, columns: Offsets) -> "Cells":
        """Return the given columns alone, numbered in that order."""
        ends = ends_of(self.ends[columns + 1] - self.ends[columns])
        return Cells(ends, *_gather(self.ends[columns], ends, self.rows, self.totals))

    def without(self, columns: Offsets) -> "Cells":
        """Return all columns, with the given ones emptied."""
        counts = self.counts
        counts[columns] = 0
        ends = ends_of(counts)
        return Cells(ends, *_gather(self.ends[:-1], ends, self.rows, self.totals))

    def times(self, factor: float) -> "Cells":
        return replace(self, totals=self.totals * factor)

    def plus(self, waiting: "Waiting", column_count: int) -> "Cells":
        """Return these cells with the waiting events added."""
        columns, rows, values = waiting.arrays
        by_row = np.argsort(rows)
        by_column, new_ends = group(columns[by_row], column_count)
        order = by_row[by_column]
        ends = np.pad(self.ends, (0, column_count + 1 - len(self.ends)), "edge")
        all_rows, totals = np.empty(len(self) + len(rows), U64), np.empty(len(self) + len(rows))
        ends = _merge(
            (ends, self.rows, self.totals), (new_ends, rows[order], values[order]), all_rows, totals
        )
        return Cells(ends, all_rows[: ends[-1]], totals[: ends[-1]])


class Waiting:
    """Events on their way into `Cells`. Sorting many at once is cheaper than a hash table."""

    def __init__(self) -> None:
        self._fields = [Growing(np.empty(0, kind)) for kind in (np.int32, U64, np.float64)]

    def __len__(self) -> int:
        return len(self._fields[0].used)

    @property
    def arrays(self) -> tuple[Indices, Hashes, Floats]:
        columns, rows, values = (field.used for field in self._fields)
        return columns, rows, values

    def append(self, columns: Indices, rows: Hashes, values: Floats) -> None:
        for field, entries in zip(self._fields, (columns, rows, values), strict=True):
            field.append(entries)


_Sorted = tuple[Offsets, Hashes, Floats]


@kernel
def _merge(old: _Sorted, new: _Sorted, rows: Hashes, totals: Floats) -> Offsets:
    """Merge each column's two sorted lists into `rows` and `totals`, adding up equal rows."""
    (old_ends, old_rows, old_totals), (new_ends, new_rows, new_values) = old, new
    ends = np.zeros(len(old_ends), np.int64)
    i = j = filled = 0
    for column in range(len(ends) - 1):
        old_end, new_end = old_ends[column + 1], new_ends[column + 1]
        while i < old_end or j < new_end:
            if j == new_end or (i < old_end and old_rows[i] <= new_rows[j]):
                row, total = old_rows[i], old_totals[i]
                i += 1
            else:
                row, total = new_rows[j], 0.0
            while j < new_end and new_rows[j] == row:
                total += new_values[j]
                j += 1
            rows[filled], totals[filled] = row, total
            filled += 1
        ends[column + 1] = filled
    return ends


@kernel
def _gather(starts: Offsets, ends: Offsets, rows: Hashes, totals: Floats) -> tuple[Hashes, Floats]:
    taken_rows, taken_totals = np.empty(ends[-1], U64), np.empty(ends[-1])
    for column, start in enumerate(starts):
        for to in range(ends[column], ends[column + 1]):
            at = start + to - ends[column]
            taken_rows[to], taken_totals[to] = rows[at], totals[at]
    return taken_rows, taken_totals
