"""All that a summary keeps of one matrix, A or B. Each column is either exact or sketched.

Under a budget a column is neither: it has only its tallies here, and its cells in the held rows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from smppca._arrays import Growing
from smppca._hashing import U64, id_keys, mix_all
from smppca._sketch import cells, columns
from smppca._sketch.arrivals import Arrivals
from smppca._sketch.cells import Cells, Waiting
from smppca._sketch.columns import Columns, IdsAt
from smppca._sketch.projections import projection_for
from smppca._sketch.repeats import RepeatSample
from smppca.jit import Floats, Hashes, Indices, Mask, Offsets, frozen, kernel, side_by_side
from smppca.settings import Settings

_COLUMN_BYTES = 44
"""Tallies, slot and end of cells."""

SUM, SQUARES, EVENTS, HEAD_START = range(4)
"""A column's tallies: Σ value and Σ value² over its events, their number, and see `Forgotten`."""


@dataclass(frozen=True)
class Forgotten:
    """The columns that a budget had no room for.

    The faintest go first. A new column starts from the `bar` that the last forgotten one had, as
    in lossy counting. Else the long history of the others would keep out even a busy newcomer.
    """

    columns: int = 0
    squares: float = 0.0
    """Their Σ value²."""
    bar: float = 0.0

    def plus(self, other: "Forgotten") -> "Forgotten":
        return Forgotten(
            self.columns + other.columns, self.squares + other.squares, self.bar + other.bar
        )


@dataclass(frozen=True)
class Entries:
    """Events or cells, by the number of their column."""

    numbers: Indices
    rows: Hashes
    values: Floats


@dataclass(frozen=True)
class SortedMatrix:
    """A matrix's columns in the order of their ids: the same for any order of events."""

    ids: pa.LargeStringArray
    tallies: Floats
    slots: Indices
    """For each column, its row of `sketches`, or -1 if it is exact."""
    sketches: Floats
    cells: Cells
    sample: RepeatSample
    forgotten: Forgotten
    numbers: Indices
    """For each column in the order in which they came, its place here."""


class Matrix:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._projection = projection_for(settings)
        self.columns = Columns()
        self.forgotten = Forgotten()
        self._tallies = Growing(np.empty((0, 4)))
        self._slots = Growing(np.empty(0, np.int32))
        self._sketches = Growing(np.empty((0, settings.sketch_size)))
        self._cells = Cells.none()
        self._waiting = Waiting()
        self._sample = RepeatSample.none(settings)

    @staticmethod
    def of(settings: Settings, stored: SortedMatrix) -> "Matrix":
        """Take over the arrays of `stored`, and its order of columns."""
        matrix = Matrix(settings)
        matrix.columns.append(id_keys(stored.ids), stored.ids)
        matrix.forgotten = stored.forgotten
        matrix._tallies = Growing(stored.tallies)
        matrix._slots = Growing(stored.slots)
        matrix._sketches = Growing(stored.sketches)
        matrix._cells = stored.cells
        matrix._sample = stored.sample
        return matrix

    @property
    def cell_count(self) -> int:
        """The exact cells, as of the last `compact`."""
        return len(self._cells)

    @property
    def cells(self) -> Cells:
        """As of the last `compact`."""
        return self._cells

    @property
    def squares(self) -> Floats:
        return self._tallies.used[:, SQUARES]

    @property
    def sampled(self) -> Mask:
        """The columns whose cells are not kept exactly, but in the held rows."""
        return (self._slots.used >= 0) | bool(self._settings.budget)

    @property
    def waiting_count(self) -> int:
        return len(self._waiting)

    @property
    def sketched_count(self) -> int:
        return len(self._sketches.used)

    @property
    def column_bytes(self) -> int:
        return self.columns.nbytes + _COLUMN_BYTES * len(self.columns)

    @property
    def nbytes(self) -> int:
        return (
            self.column_bytes
            + self._sketches.used.nbytes
            + self._cells.rows.nbytes
            + self._cells.totals.nbytes
            + cells.BYTES_EACH * len(self._waiting)
            + self._sample.nbytes
        )

    def growth(self, ids: pa.Array) -> int:
        """The most that `nbytes` can grow by events in these columns, the repeat sample aside."""
        keys = id_keys(ids)
        numbers = self.columns.find(keys)
        unknown = np.flatnonzero(numbers < 0)
        _, first = np.unique(keys[unknown], return_index=True)
        added = ids.take(unknown[first]).cast(pa.large_string()).nbytes
        added += len(first) * (columns.BYTES_EACH + _COLUMN_BYTES)
        if not self._settings.exact_cells:
            return added + len(first) * 8 * self._settings.sketch_size
        # A column is sketched only once its cells take more room than the sketch.
        to_sketches = np.count_nonzero(self._slots.used[numbers[numbers >= 0]] >= 0)
        return added + cells.BYTES_EACH * (len(ids) - int(to_sketches))

    def nearly_heavy(self, ids: pa.Array) -> int:
        """The most cells that `heavy_cells` can return after events in these columns."""
        numbers = self.columns.find(id_keys(ids))
        coming = np.concatenate((self._waiting.arrays[0], numbers[numbers >= 0]))
        counts = np.bincount(coming, minlength=len(self.columns))
        counts[: len(self._cells.counts)] += self._cells.counts
        return int(counts[(self._slots.used < 0) & (counts > self._most_cells)].sum())

    def add(self, events: Arrivals) -> Indices:
        """Return the number of each event's column, or −1 where the event is kept exactly."""
        keys, rows, values = events.keys, events.rows, events.values
        numbers = self._number(keys, events.ids_at)

        def tally() -> None:
            _add_tallies(self._tallies.used, numbers, frozen(values))
            if self._settings.cells == "auto":
                self._sample = self._sample.seeing(keys, numbers, rows, values)

        # Where there are two matrices, each has a thread already.
        alone = len(keys) * (self._settings.symmetric or events.places is None)
        side_by_side([partial(self._place, numbers, rows, values), tally], alone)
        return self._unless_exact(numbers)

    def merge(self, other: "Matrix") -> tuple[Indices, Entries]:
        """Add `other`. Until `sketch` has run, a column may have a sketch and cells too.

        Return our number for each of its columns, and its cells, numbered as `add` returns them.
        """
        numbers = self._number(other.columns.keys, other.columns.ids.take)
        self._tallies.used[numbers] += other._tallies.used
        self.forgotten = self.forgotten.plus(other.forgotten)
        self._sample = self._sample.plus(other._sample.renumbered(numbers))
        sketched = other._slots.used >= 0
        slots = self._open_slots(numbers[sketched])
        _add_sketches(self._sketches.used, slots, other._sketches.used, other._slots.used[sketched])
        theirs = other._cells.plus(other._waiting, len(other.columns))
        owners = numbers[theirs.columns]
        self._place(owners, theirs.rows, theirs.totals)
        return numbers, Entries(self._unless_exact(owners), theirs.rows, theirs.totals)

    def shrink(self, factor: float) -> None:
        """Multiply every entry of the matrix by `factor`."""
        self.compact()
        self._cells = self._cells.times(factor)
        self._sample = self._sample.times(factor)
        self._tallies.used *= (factor, factor**2, 1, factor**2)
        self._sketches.used *= factor
        gone = self.forgotten
        self.forgotten = Forgotten(gone.columns, gone.squares * factor**2, gone.bar * factor**2)

    def compact(self) -> None:
        if len(self._waiting) or len(self._cells.ends) <= len(self.columns):
            self._cells = self._cells.plus(self._waiting, len(self.columns))
            self._waiting = Waiting()

    def heavy_cells(self) -> Entries:
        """After `compact`: return the cells of each column that has over k/2, or has a sketch."""
        heavy = self._heavy
        leaving = self._cells.take(heavy)
        return Entries(np.repeat(heavy, leaving.counts), leaving.rows, leaving.totals)

    def sketch(self, leaving: Entries) -> None:
        """Move what `heavy_cells` returned into the sketches."""
        if len(leaving.rows):
            heavy = self._heavy
            self._open_slots(heavy)
            self._place(leaving.numbers, leaving.rows, leaving.values)
            self._cells = self._cells.without(heavy)

    def standings(self) -> Floats:
        """What speaks for keeping each column, as a share of the matrix. The best always stays."""
        standings = self._tallies.used[:, SQUARES] + self._tallies.used[:, HEAD_START]
        # A power of two, which the order of the sum cannot change.
        standings = np.ldexp(standings, -np.frexp(standings.sum())[1])
        if len(standings):
            best = np.flatnonzero(standings == standings.max())
            standings[best[self.columns.keys[best].argmin()]] = 2
        return standings

    def costs(self) -> Offsets:
        return self.columns.id_lengths + columns.BYTES_EACH + _COLUMN_BYTES

    def lots(self, side: int) -> Hashes:
        return mix_all(self.columns.keys + U64(side))

    def forget(self, kept: Mask) -> Indices:
        """Under a budget: drop the other columns. Return each column's new number, or −1."""
        numbers = np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)
        gone, before = self._tallies.used[~kept], self.forgotten
        self.forgotten = Forgotten(
            before.columns + len(gone),
            before.squares + float(np.sort(gone[:, SQUARES]).sum()),
            float((gone[:, SQUARES] + gone[:, HEAD_START]).max(initial=before.bar)),
        )
        self.columns = self.columns.only(kept)
        self._tallies = Growing(self._tallies.used[kept])
        self._slots = Growing(self._slots.used[kept])
        self._cells = self._cells.take(np.flatnonzero(kept))
        # Under a budget the sample only tells whether cells repeat, whatever their column.
        self._sample = self._sample.renumbered(np.maximum(numbers, 0))
        return numbers

    def sorted(self) -> SortedMatrix:
        """After `compact`: a view that is good until the next write."""
        order = self.columns.order()
        numbers = np.empty(len(order), np.int32)
        numbers[order] = np.arange(len(order))
        return SortedMatrix(
            self.columns.ids.take(order),
            self._tallies.used[order],
            self._slots.used[order],
            self._sketches.used,
            self._cells.take(order),
            self._sample.renumbered(numbers),
            self.forgotten,
            numbers,
        )

    @property
    def _most_cells(self) -> int:
        """Beyond so many cells, a column's sketch is the smaller."""
        return self._settings.sketch_size // 2

    @property
    def _heavy(self) -> Indices:
        allowed = np.where(self._slots.used < 0, self._most_cells, 0)
        return np.flatnonzero(self._cells.counts > allowed).astype(np.int32)

    def _unless_exact(self, numbers: Indices) -> Indices:
        if self._settings.budget or self.sketched_count == len(self.columns):
            return numbers
        return numbers | (_look_up(self._slots.used, numbers) >> 31)

    def _number(self, keys: Hashes, ids_at: IdsAt) -> Indices:
        known = len(self.columns)
        numbers = self.columns.number(keys, ids_at)
        if new := len(self.columns) - known:
            self._tallies.grow(new)[:, HEAD_START] = self.forgotten.bar
            self._slots.grow(new)[:] = -1
            if not self._settings.exact_cells and not self._settings.budget:
                self._open_slots(np.arange(known, known + new))
        return numbers

    def _open_slots(self, numbers: Indices | Offsets) -> Indices:
        """Return the slots of these distinct columns, giving an empty one to any that has none."""
        lacking = numbers[self._slots.used[numbers] < 0]
        self._slots.used[lacking] = self.sketched_count + np.arange(len(lacking))
        self._sketches.grow(len(lacking))
        return self._slots.used[numbers]

    def _place(self, numbers: Indices, rows: Hashes, values: Floats) -> None:
        """Add each event to its column's sketch if there is one, and else to its cells."""
        if self._settings.budget:
            return
        if not self.sketched_count:
            self._waiting.append(numbers, rows, values)
            return
        slots = _look_up(self._slots.used, numbers)
        self._projection.add(self._sketches.used, slots, rows, values)
        if self.sketched_count < len(self.columns):
            exact = np.flatnonzero(slots < 0)
            self._waiting.append(numbers[exact], rows[exact], values[exact])


@kernel
def _add_tallies(tallies: Floats, numbers: Indices, values: Floats) -> None:
    for at in range(len(numbers)):
        number, value = np.uint32(numbers[at]), values[at]
        tallies[number, SUM] += value
        tallies[number, SQUARES] += value * value
        tallies[number, EVENTS] += 1


@kernel
def _look_up(slots: Indices, numbers: Indices) -> Indices:
    found = np.empty_like(numbers)
    for at in range(len(numbers)):
        found[at] = slots[np.uint32(numbers[at])]
    return found


@kernel
def _add_sketches(target: Floats, to: Indices, source: Floats, slots: Indices) -> None:
    for at in range(len(slots)):
        for i in range(target.shape[1]):
            target[to[at], i] += source[slots[at], i]
