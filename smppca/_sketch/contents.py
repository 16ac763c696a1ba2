"""The value behind a `Summary`: both matrices, and what they share."""

import copy
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from smppca._hashing import U64, id_keys, row_hashes
from smppca._input.events import Events
from smppca._jit import Offsets, spans
from smppca._ledger import Ledger
from smppca._settings import Settings
from smppca._sketch.decay import Clock
from smppca._sketch.matrix import Matrix
from smppca._sketch.rows import RowSet

_PIECE = 262_144
"""Events that are added at once: few enough that the temporaries stay in the cache."""


class Contents:
    """Events are folded in lazily, and `compact` brings about the one form that they all lead to.

    In that form every column is exact while there are at most `exact_cells` cells. Beyond that,
    a column is sketched if it has over k/2 cells. Both depend on the set of cells alone.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.matrices = [Matrix(settings) for _ in ("A" if settings.symmetric else "AB")]
        self.rows = RowSet()
        self.clock: Clock | None = None
        self.past_exact_cells = False
        self.events = 0
        self.ledger = Ledger()

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + sum(matrix.nbytes for matrix in self.matrices)

    def growth(self, events: Events) -> int:
        """The most that `add` can add to `nbytes`, the bounded repeat sample aside."""
        rows = 8 * len(events) if self.settings.center else 0
        return rows + sum(matrix.growth(ids) for matrix, ids, _ in self._by_matrix(events))

    def add(self, events: Events) -> None:
        for span in spans(len(events), _PIECE):
            self._add_piece(events[span])

    def merge(self, other: "Contents") -> None:
        """Add the events of `other`, which is left as it is. The ledger is the caller's to join."""
        self.settings.require_same(other.settings)
        if other is self or other.clock:
            other = other.copy()
        if other.clock:
            other._advance(self._advance(other.clock.newest).newest)
        for ours, theirs in zip(self.matrices, other.matrices, strict=True):
            ours.merge(theirs)
        self.rows.add(other.rows.compact())
        self.past_exact_cells |= other.past_exact_cells
        self.events += other.events
        self.compact()

    def compact(self) -> None:
        self.rows.compact()
        self._compact_matrices()

    def copy(self) -> "Contents":
        return copy.deepcopy(self)

    def _add_piece(self, events: Events) -> None:
        rows = row_hashes(id_keys(events.rows), U64(self.settings.seed))
        values = events.values
        if events.times is not None:
            values = values * self._advance(float(events.times.max())).weights(events.times)
        for matrix, ids, chosen in self._by_matrix(events):
            matrix.add(ids, rows[chosen], values[chosen])
        if self.settings.center:
            self.rows.add(rows)
        self.events += len(events)
        if any(matrix.backlogged for matrix in self.matrices):
            self._compact_matrices()

    def _by_matrix(self, events: Events) -> Iterator[tuple[Matrix, pa.Array, Offsets | slice]]:
        """Yield each matrix that has events, with their column ids and their places."""
        for matrix, ours in zip(self.matrices, (~events.in_b, events.in_b), strict=False):
            if ours.all():
                yield matrix, events.cols, slice(None)
            elif ours.any():
                chosen = np.flatnonzero(ours)
                yield matrix, events.cols.take(chosen), chosen

    def _compact_matrices(self) -> None:
        for matrix in self.matrices:
            matrix.compact()
        cells = sum(matrix.cell_count for matrix in self.matrices)
        self.past_exact_cells |= cells > self.settings.exact_cells
        if self.past_exact_cells:
            for matrix in self.matrices:
                matrix.sketch_heavy()

    def _advance(self, time: float) -> Clock:
        """Move the clock on to `time`, if that is later."""
        assert self.settings.half_life is not None
        if self.clock and time <= self.clock.newest:
            return self.clock
        later = Clock(self.settings.half_life, time)
        if self.clock and (factor := self.clock.shrinkage_until(later)) != 1:
            for matrix in self.matrices:
                matrix.shrink(factor)
        self.clock = later
        return later
