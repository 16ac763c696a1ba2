"""A summary as questions see it. Each part is worked out when first needed, and then kept."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from smppca._hashing import id_keys
from smppca._sketch.contents import Contents
from smppca._sketch.levels import buckets_of
from smppca._sketch.lines import LEVEL, Lines
from smppca._sketch.projections import projection_for
from smppca._solve.norms import cells_are_unique
from smppca._solve.side import Centring, Side, inverse
from smppca._solve.table import Table
from smppca.errors import EmptyMatrix
from smppca.jit import Floats, Hashes, Indices, Offsets

_REMEMBERED = 6
_Part = TypeVar("_Part")


class View:
    """Good until the summary's next write. Several threads may ask one view at once."""

    def __init__(self, settled: Contents) -> None:
        self.settings, self.events, self.kept = settled.settings, settled.events, settled.kept
        self.clock, self.latest_times = settled.clock, settled.latest_times
        self.matrices = [matrix.sorted() for matrix in settled.matrices]
        self.rows, self.row_count = settled.rows.compact(), settled.rows.count
        """With centring, the row hashes; under a budget perhaps only some, and a likely count."""
        self.has_all_rows = settled.rows.whole
        self._held, self._row_weights = settled.held.lines, settled.held.weights
        self.cells_stand_for_all = settled.holds_rows or not self.kept.sketched_columns
        """Whether exact cells and held rows make an estimate of their own."""
        self.rows_are_sampled = bool(self.kept.thinned_cells or (self._held.keys & LEVEL).any())
        self.exact = self.cells_stand_for_all and not (
            self.rows_are_sampled or self.kept.forgotten_columns
        )
        self.drops_faded_cells = bool(self.clock and self._row_weights)
        self._remembered: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock, self._making = threading.Lock(), threading.RLock()

    @staticmethod
    def of(contents: Contents, *, in_place: bool = False) -> "View":
        """`in_place` saves a copy, for contents that will take no more events."""
        require_columns(contents)
        if contents.prepared is None:
            contents.prepared = _Lease(View(contents.settled(in_place=in_place)))
        return contents.prepared.view

    @property
    def reading_factor(self) -> float:
        return self.clock.reading_factor if self.clock else 1.0

    @cached_property
    def unique(self) -> list[bool]:
        """For each matrix, whether its cells have one event each."""
        return [cells_are_unique(self.settings, matrix) for matrix in self.matrices]

    @cached_property
    def table(self) -> Table:
        held = self._held.recoded([matrix.numbers for matrix in self.matrices])
        return Table.of(held, [matrix.cells for matrix in self.matrices])

    @cached_property
    def exact_table(self) -> Table:
        if not len(self._held):
            return self.table
        return Table.of(Lines.none(), [matrix.cells for matrix in self.matrices])

    def sides(self, centred: bool) -> list[Side]:
        """Each matrix's sketches, prepared for products."""

        def prepare() -> list[Side]:
            projection = projection_for(self.settings)
            centring = Centring.over(self.rows if centred else self.rows[:0], projection)
            return [Side(each, self.settings, projection, centring) for each in self.matrices]

        return self.remember(("sides", centred), prepare)

    def unseen_factors(self, side: int) -> Floats:
        """For each row of `table`: its Σ value² in the row weights, over that of its cells here."""
        table, weights = self.table, self._row_weights
        if weights is None or not len(table.keys):
            return np.ones(len(table.row_weights))
        seen = table.line_squares(side, np.ones(table.widths[side]))
        seen = np.add.reduceat(seen, table.row_ends[:-1])
        buckets = buckets_of(table.keys[table.row_ends[:-1]], len(weights.table))
        # Rows that share a bucket share what it has beyond their cells, in proportion to those.
        shared, whole = np.bincount(buckets, seen, len(weights.table)), weights.squares(side)
        return np.maximum(whole * inverse(np.maximum(shared, 1e-30 * whole)), 1)[buckets]

    def find(self, side: int, ids: pa.Array) -> Indices:
        """Return the number of each id's column in A (side 0) or B, or −1."""
        order, keys = self._by_key[-side]
        wanted = id_keys(ids)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[at] == wanted, order[at], -1).astype(np.int32)

    def remember(self, key: Hashable, make: Callable[[], _Part]) -> _Part:
        """Return what `make` gave for `key`, if that is among the few that were used last."""
        with self._lock:
            if key in self._remembered:
                self._remembered.move_to_end(key)
                return self._remembered[key]
        with self._making:
            made = self._remembered[key] if key in self._remembered else make()
            with self._lock:
                self._remembered[key] = made
                while len(self._remembered) > _REMEMBERED:
                    self._remembered.popitem(last=False)
            return made

    @cached_property
    def _by_key(self) -> list[tuple[Offsets, Hashes]]:
        keys = [id_keys(matrix.ids) for matrix in self.matrices]
        return [(order, ours[order]) for ours in keys for order in [np.argsort(ours)]]


class _Lease:
    """What a view remembers refers back to it, so only a rare full collection would free it.

    When its summary lets go of this, the view forgets, and its memory goes back at once.
    """

    def __init__(self, view: View) -> None:
        self.view = view

    def __del__(self) -> None:
        self.view._remembered = OrderedDict()


def bytes_needed(contents: Contents) -> int:
    """About the most that a view and its products take, beside the summary itself."""
    settings, total = contents.settings, 8 * contents.rows.nbytes + 70 * contents.held.pieces
    copied = contents.holds_rows and contents.backlog.kept
    for matrix in contents.matrices:
        dense = matrix.sketched_count if settings.projection == "sparse" else len(matrix.columns)
        total += 4 * settings.sketch_size * (dense + 2 * matrix.sketched_count * bool(copied))
        total += 110 * matrix.cell_count + 700 * len(matrix.columns)
    return total


def require_columns(contents: Contents) -> None:
    for name, matrix in zip("AB", contents.matrices, strict=False):
        if not len(matrix.columns):
            raise EmptyMatrix(f"{name} has had no events, so there is no product yet")
