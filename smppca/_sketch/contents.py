"""The value behind a `Summary`: both matrices, and what they share."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from smppca._answers import Kept
from smppca._hashing import U64, fingerprint, id_keys, row_hashes
from smppca._sketch import decay, held
from smppca._sketch.arrivals import Arrivals
from smppca._sketch.decay import Clock
from smppca._sketch.held import HeldRows, Offer
from smppca._sketch.matrix import Entries, Matrix
from smppca._sketch.rows import RowSet
from smppca._sketch.thinning import Thinning
from smppca.jit import Mask, frozen, side_by_side, spans
from smppca.protocol.ledger import Ledger
from smppca.records.columns import TEXT
from smppca.records.events import Events
from smppca.settings import Settings

_PIECE = 262_144
"""Events that are added at once: few enough that the temporaries stay in the cache."""


@dataclass
class Backlog:
    """When to settle next. It counts what came, so that compacting in between cannot move it."""

    kept: int = 0
    """Events since the last settling that were kept, exactly or in held rows."""
    events: int = 0
    cells: int = 0
    """The cells that the last settling left."""
    line_bytes: int = 0


class Contents:
    """Events wait in buffers, until there are enough of them to pay for a pass over all cells.

    That pass *settles* the summary. Every column then is exact while there are at most
    `exact_cells` cells. Beyond that, a column is sketched if it has over k/2 cells. Both depend on
    the set of cells alone. The held rows depend on when they were thinned, so a summary that has
    them is settled only by its writes. Whatever reads it settles a copy.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.thinning = Thinning(settings)
        self.budget = self.thinning.budget
        self.matrices = [Matrix(settings) for _ in ("A" if settings.symmetric else "AB")]
        self.held = HeldRows()
        self.rows = RowSet(most=self.budget.most_rows if self.budget else None)
        self.clock: Clock | None = None
        self.latest_times = np.empty(0)
        self.past_exact_cells = False
        self.gave_up_held_rows = False
        self.backlog = Backlog()
        self.events = 0
        self.fingerprint = 0
        """Of all events, under a budget. It is all that is free of their order there."""
        self.ledger = Ledger()
        self.prepared: Any = None
        """What questions have worked out since the last write."""

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"prepared": None}

    @property
    def holds_rows(self) -> bool:
        return self.settings.held_cells != 0

    @property
    def code_count(self) -> int:
        return 2 * max(len(matrix.columns) for matrix in self.matrices)

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.held.nbytes + sum(matrix.nbytes for matrix in self.matrices)

    @property
    def kept(self) -> Kept:
        return Kept(
            sketched_columns=sum(matrix.sketched_count for matrix in self.matrices),
            held_cells=min(self.held.pieces, self.thinning.most_cells),
            thinned_cells=self.held.thinned,
            forgotten_columns=sum(matrix.forgotten.columns for matrix in self.matrices),
            gave_up_held_rows=self.gave_up_held_rows,
        )

    def growth(self, events: Events) -> int:
        """The most that `add` can add to `nbytes`, the bounded repeat sample aside."""
        if self.settings.budget:
            return 0
        ids = [(matrix, events.cols.filter(ours)) for _, matrix, ours in self._sides(events)]
        added = 8 * len(events) if self.settings.center else 0
        added += sum(matrix.growth(ours) for matrix, ours in ids)
        cells = self.backlog.cells + self.backlog.kept + len(events)
        if self.holds_rows and (self.past_exact_cells or cells > self.settings.exact_cells):
            pieces = len(events)
            if self._is_due(len(events)):
                theirs = dict(ids)
                pieces += sum(m.nearly_heavy(theirs.get(m, events.cols[:0])) for m in self.matrices)
            added += held.BYTES_EACH * pieces
            if not self.held.weights and self.held.pieces + pieces > self.thinning.most_cells:
                added += 4 * self.thinning.buckets * self.thinning.sides
        return added

    def add(self, events: Events) -> None:
        for span in spans(len(events), _PIECE):
            self.prepared = None
            self._add_piece(events[span])

    def merge(self, other: "Contents") -> None:
        """Add the events of `other`, which is left as it is. The ledger is the caller's to join."""
        self.settings.require_same(other.settings)
        self.prepared = None
        if other is self or other.clock:
            other = other.copy()
        if other.clock:
            other._advance(self._advance(other.clock.newest).newest)
        if self.holds_rows != other.holds_rows:
            self._meet_other_kind(other)
        if self.holds_rows and bool(self.held.weights) != bool(other.held.weights):
            other = other if other.held.weights else other.copy()
            unweighed = other if self.held.weights else self
            unweighed.compact()
            self.thinning.start_weights(unweighed.held, unweighed.matrices)
        new_codes, offers = np.zeros(other.code_count, np.int32), []
        for side, (ours, theirs) in enumerate(zip(self.matrices, other.matrices, strict=True)):
            numbers, cells = ours.merge(theirs)
            new_codes[side : 2 * len(numbers) : 2] = 2 * numbers + side
            offers.append((side, cells))
        if self.holds_rows:
            self.held.merge(other.held, new_codes)
        self._hold(offers)
        self.rows.add(other.rows.compact())
        self.latest_times = decay.latest(self.latest_times, other.latest_times)
        self.past_exact_cells |= other.past_exact_cells
        self.gave_up_held_rows |= other.gave_up_held_rows and not self.holds_rows
        self.events += other.events
        self.fingerprint = (self.fingerprint + other.fingerprint) % 2**64
        self.settle()

    def compact(self) -> None:
        """Fold the buffers into the cells. No later state depends on whether this was called."""
        self._fold()
        self.held.compact(self.code_count)
        if not self.holds_rows:
            self.settle()

    def settle(self) -> None:
        self._fold()
        cells = sum(matrix.cell_count for matrix in self.matrices)
        self.past_exact_cells |= cells > self.settings.exact_cells
        if self.past_exact_cells:
            self._sketch_heavy_columns()
        if self.holds_rows:
            self.thinning.apply(self.held, self.matrices)
        cells = sum(matrix.cell_count for matrix in self.matrices) + self.held.pieces
        self.backlog = Backlog(cells=cells, line_bytes=self.held.lines.nbytes)

    def settled(self, *, in_place: bool = False) -> "Contents":
        """Return the form that questions are answered from. `in_place` is for a private copy."""
        self.compact()
        cells = sum(matrix.cell_count for matrix in self.matrices)
        within = not self.past_exact_cells and cells <= self.settings.exact_cells
        if not self.backlog.kept or (within and self.held.pieces <= self.thinning.most_cells):
            return self
        settled = self if in_place else self.copy()
        settled.settle()
        return settled

    def copy(self) -> "Contents":
        return copy.deepcopy(self, {id(self.ledger): self.ledger})

    def _add_piece(self, events: Events) -> None:
        values = events.values
        if events.times is not None:
            values = values * self._advance(float(events.times.max())).weights(events.times)
            self.latest_times = decay.latest(self.latest_times, events.times)
        steps = partial(id_keys, events.rows), partial(id_keys, events.cols)
        row_keys, keys = side_by_side(steps, len(events) * (events.cols.type == TEXT))
        rows = row_hashes(row_keys, U64(self.settings.seed))
        arrivals = Arrivals(keys, rows, values, events.cols)
        waiting = sum(matrix.waiting_count for matrix in self.matrices)
        sides = [partial(self._add_side, arrivals, *each) for each in self._sides(events)]
        offers = side_by_side(sides, len(events))
        self.backlog.kept += sum(matrix.waiting_count for matrix in self.matrices) - waiting
        self.backlog.kept += self._hold(offers)
        if self.budget:
            fields = events.in_b, rows, keys, events.values
            self.fingerprint = (self.fingerprint + fingerprint(*map(frozen, fields))) % 2**64
        if self.settings.center:
            self.rows.add(rows)
        self.events += len(events)
        self.backlog.events += len(events)
        if self._is_due():
            self.settle()

    def _add_side(self, arrivals: Arrivals, side: int, matrix: Matrix, wanted: Mask) -> Offer:
        """The held rows get their offer later, since a row's weight has both sides in it."""
        ours = arrivals.where(wanted)
        steps: list[Callable[[], Any]] = [partial(matrix.add, ours)]
        if self.held.weights:
            steps.append(partial(self.held.weights.count, side, ours.rows, ours.values))
        # Where there are events of two matrices, each has a thread already.
        numbers, *_ = side_by_side(steps, len(wanted) * (ours is arrivals))
        return side, Entries(numbers, ours.rows, ours.values)

    def _is_due(self, coming: int = 0) -> bool:
        backlog, kept = self.backlog, self.backlog.kept + coming
        size = backlog.cells + sum(len(matrix.columns) for matrix in self.matrices)
        if self.budget:
            columns = sum(matrix.column_bytes for matrix in self.matrices)
            if backlog.line_bytes + held.BYTES_EACH * kept + columns > self.budget.room:
                return True
        # The second test lets a bar come down that is so high that hardly anything is kept.
        return 4 * kept > size or (bool(self.held.weights) and backlog.events + coming > 16 * size)

    def _sketch_heavy_columns(self) -> None:
        offers = [(side, matrix.heavy_cells()) for side, matrix in enumerate(self.matrices)]

        def hold() -> None:
            self._hold(offers)
            self.held.compact(self.code_count)

        steps = [partial(self.matrices[side].sketch, cells) for side, cells in offers]
        side_by_side([hold, *steps], sum(len(cells.rows) for _, cells in offers))

    def _hold(self, offers: list[Offer]) -> int:
        return self.held.take(offers) if self.holds_rows else 0

    def _sides(self, events: Events) -> list[tuple[int, Matrix, Mask]]:
        """Return each matrix that has events, with its side and the mask of those."""
        masks = zip(self.matrices, (~events.in_b, events.in_b), strict=False)
        return [(side, matrix, ours) for side, (matrix, ours) in enumerate(masks) if ours.any()]

    def _fold(self) -> None:
        """The held rows wait on, so that a settling passes over them only once."""
        self.rows.compact()
        waiting = min(matrix.waiting_count for matrix in self.matrices)
        side_by_side([matrix.compact for matrix in self.matrices], waiting)

    def _meet_other_kind(self, other: "Contents") -> None:
        """Held rows stand for every sketched cell, or for none."""
        if self.holds_rows and other.kept.sketched_columns:
            self.settings, self.held = replace(self.settings, held_cells=0), HeldRows()
            self.gave_up_held_rows = True
        elif other.held.pieces:
            self.gave_up_held_rows = True

    def _advance(self, time: float) -> Clock:
        """Move the clock on to `time`, if that is later."""
        assert self.settings.half_life is not None
        if self.clock and time <= self.clock.newest:
            return self.clock
        later = Clock(self.settings.half_life, time)
        if self.clock and (factor := self.clock.shrinkage_until(later)) != 1:
            for matrix in self.matrices:
                matrix.shrink(factor)
            self.held.shrink(factor, self.code_count)
        self.clock = later
        return later
