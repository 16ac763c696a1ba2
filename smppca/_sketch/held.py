"""Held rows: a weighted sample of whole rows, taken from entries that come in any order.

It has the cells that are not kept exactly: those of sketched columns, or under a budget all.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from smppca._arrays import owners
from smppca._hashing import U64
from smppca._sketch import levels
from smppca._sketch.buckets import Batch
from smppca._sketch.cells import Waiting
from smppca._sketch.levels import DITHER, OPEN, STEP, Levels, Places, RowWeights
from smppca._sketch.lines import LEVEL, LINE_BYTES, PIECE_BYTES, Lines
from smppca._sketch.matrix import Entries
from smppca.jit import Indices, bare_kernel, frozen, kernel, side_by_side

BYTES_EACH = LINE_BYTES + PIECE_BYTES
"""The most that a piece takes, while it waits or once it has a line to itself."""

Offer = tuple[int, Entries]
"""A side, and entries of it that were weighed. Those of column −1 are kept elsewhere."""


class HeldRows:
    def __init__(self) -> None:
        self.lines = Lines.none()
        self.weights: RowWeights | None = None
        """None for as long as everything offered has fitted."""
        self.bar = OPEN
        self.dither = DITHER
        """A stored summary keeps its own, so that an upgrade does not redraw its sample."""
        self.thinned = 0
        """How many cells and events were let go."""
        self._waiting = [Waiting(), Waiting()]
        """One for each side, which has a thread of its own."""

    @property
    def pieces(self) -> int:
        return self.lines.pieces + self._waiting_count

    @property
    def nbytes(self) -> int:
        table = self.weights.table.nbytes if self.weights else 0
        return self.lines.nbytes + BYTES_EACH * self._waiting_count + table

    def take(self, offers: Sequence[Offer]) -> int:
        """Hold what the bar admits, and return how many pieces that adds."""
        steps, before = [partial(self._take, *offer) for offer in offers], self.pieces
        offered = sum(side_by_side(steps, sum(len(entries.rows) for _, entries in offers)))
        self.thinned += offered - (self.pieces - before)
        return self.pieces - before

    def merge(self, other: "HeldRows", new_codes: Indices) -> None:
        """Take the union. `new_codes` has our code for each of theirs."""
        if self.weights and other.weights:
            self.weights.merge(other.weights)
        self.bar, self.thinned = max(self.bar, other.bar), self.thinned + other.thinned
        # Theirs wait behind all of ours, as they would had ours been compacted.
        lines = other.lines
        batches = [(lines.codes, lines.keys[owners(lines.ends)], lines.totals)]
        for codes, keys, values in batches + [each.arrays for each in other._waiting]:
            self._waiting[-1].append(new_codes[codes], keys, values)

    def shrink(self, factor: float, code_count: int) -> None:
        self.compact(code_count)
        self.lines = self.lines.times(factor)
        if self.weights:
            self.weights.shrink(factor)

    def compact(self, code_count: int) -> None:
        """Fold what waits into the lines. That changes no level, so it may happen at any time."""
        if self._waiting_count:
            self.lines = self.lines.plus([each.arrays for each in self._waiting], code_count)
            for side, waiting in enumerate(self._waiting):
                # The room of a usual backlog is used again, and that of a flood is given back.
                usual = 4 * len(waiting) <= self.lines.pieces
                self._waiting[side] = waiting.cleared() if usual else Waiting()

    def thin(self, most_cells: int, most_bytes: int, code_count: int) -> None:
        """After `compact`: raise the levels just enough to stay within both limits."""
        assert self.weights is not None
        steps = [partial(self.weights.reach, half, self.dither) for half in self.lines.halves]
        reach = np.concatenate(side_by_side(steps, len(self.lines)))
        counts = np.diff(self.lines.ends)
        pieces, lines = _left_at_each_bar(reach, counts)
        fits = (pieces <= most_cells) & (PIECE_BYTES * pieces + LINE_BYTES * lines <= most_bytes)
        self.bar = OPEN + int(fits.argmax())
        kept = reach > self.bar
        self.thinned += int(np.sum(counts * ~kept))
        keys = levels.raised_keys(self.lines.keys, reach, self.bar)
        self.lines = self.lines.raised(keys, kept, code_count)

    def relax(self) -> None:
        """There is room to spare, as when old rows have faded: let later events in more freely."""
        self.bar = max(OPEN, self.bar - STEP // 4)

    @property
    def _waiting_count(self) -> int:
        return sum(map(len, self._waiting))

    def _take(self, side: int, entries: Entries) -> int:
        """Return how many entries were on offer."""
        offered = entries.numbers >= 0
        if self.weights:
            places, levels = self.weights.admit(entries.rows, offered, self.bar, self.dither)
        else:
            places = np.flatnonzero(offered).astype(np.uint32)
            levels = np.zeros(len(places), np.uint8)
        given = frozen(entries.numbers), frozen(entries.rows), frozen(entries.values)
        _enter(side, given, places, levels, self._waiting[side].grow(len(places)))
        return int(np.count_nonzero(offered))


@bare_kernel
def _enter(side: int, given: Batch, places: Places, levels: Levels, out: Batch) -> None:
    (numbers, rows, values), (codes, keys, taken) = given, out
    for to, at in enumerate(places):
        codes[to], taken[to] = 2 * numbers[at] + side, values[at]
        keys[to] = rows[at] & ~LEVEL | U64(levels[to])


@kernel
def _left_at_each_bar(reach: Indices, counts: Indices) -> tuple[np.ndarray, np.ndarray]:
    """Return how many pieces and lines stay, for each bar from `OPEN` to one that leaves none."""
    pieces, lines = np.zeros(-2 * OPEN, np.int64), np.zeros(-2 * OPEN, np.int64)
    for line in range(len(reach)):
        pieces[reach[line] - OPEN - 1] += max(counts[line], 1)
        lines[reach[line] - OPEN - 1] += 1
    return np.cumsum(pieces[::-1])[::-1], np.cumsum(lines[::-1])[::-1]
