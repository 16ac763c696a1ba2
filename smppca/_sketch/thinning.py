"""Keeps the held rows within `held_cells`, and all of a summary within its budget."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from smppca._sketch.budget import Budget
from smppca._sketch.held import HeldRows
from smppca._sketch.levels import RowWeights
from smppca._sketch.matrix import Matrix
from smppca.jit import side_by_side
from smppca.settings import Settings

_MOST_CELLS = 2**29
"""Lines count their pieces in 32 bits, and must do so in a merge too."""
_FADED = 1e-9
"""With a half-life, what is so much smaller than the large pieces of its matrix is dropped."""


class Thinning:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.budget = Budget(settings) if settings.budget else None
        cells = settings.held_cells
        self.most_cells = _MOST_CELLS if cells is None else min(cells, _MOST_CELLS)
        self.sides = 1 if settings.symmetric else 2
        self.buckets = max(1024, self.most_cells // 2)
        """Of the table of row weights."""
        if self.budget:
            self.buckets = min(self.buckets, self.budget.weight_bytes // (4 * self.sides))

    def apply(self, held: HeldRows, matrices: Sequence[Matrix]) -> None:
        """Forget columns, then thin rows, as far as the limits ask. Both are compact."""
        code_count = 2 * max(len(matrix.columns) for matrix in matrices)
        held.compact(code_count)
        if (fill := self._fill(held, matrices)) <= 1:
            if fill < 0.9:
                held.relax()
            return
        if held.weights is None:
            self.start_weights(held, matrices)
        self._prune(held, matrices, code_count)
        if self._fill(held, matrices) > 1:
            held.thin(self.most_cells, self._line_bytes(matrices), code_count)

    def start_weights(self, held: HeldRows, matrices: Sequence[Matrix]) -> None:
        """Weigh the rows so far. Nothing was thinned yet, so all their cells are at hand."""
        held.weights = weights = RowWeights.none(self.buckets, self.sides)
        lengths = np.sqrt(held.lines.squares())

        def weigh(side: int, matrix: Matrix) -> None:
            cells = (held.lines.keys, lengths[side]), (matrix.cells.rows, matrix.cells.totals)
            # Later events add Σ value², which is less than Σ total² where cells repeat.
            weights.start(side, cells, math.fsum(matrix.squares))

        side_by_side([partial(weigh, *each) for each in enumerate(matrices)], held.pieces)

    def _prune(self, held: HeldRows, matrices: Sequence[Matrix], code_count: int) -> None:
        """Drop the pieces of forgotten columns, and those that were retracted or have faded."""
        lines, decays = held.lines, bool(self._settings.half_life)
        faded = _FADED * lines.large_totals() if decays else np.zeros(2)
        kept = self.budget.columns_to_keep(matrices, lines.nbytes, faded) if self.budget else None
        new_codes = np.arange(code_count, dtype=np.int32)
        for side, ours in enumerate(kept or ()):
            new_codes[side : 2 * len(ours) : 2] = 2 * matrices[side].forget(ours) + side
        if kept or decays or not lines.totals.all():
            # To centring, a row without cells is still a row.
            held.lines = lines.pruned(new_codes, faded, keep_empty=self._settings.center)

    def _line_bytes(self, matrices: Sequence[Matrix]) -> int:
        if self.budget is None:
            return 2**62
        return self.budget.filled - sum(matrix.column_bytes for matrix in matrices)

    def _fill(self, held: HeldRows, matrices: Sequence[Matrix]) -> float:
        """The largest share that is taken of any limit."""
        by_cells = max(held.lines.pieces, len(held.lines)) / self.most_cells
        room = self._line_bytes(matrices)
        return max(by_cells, held.lines.nbytes / room if room > 0 else math.inf)
