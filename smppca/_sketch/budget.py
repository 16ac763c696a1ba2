"""How a budget is shared out, and which columns are forgotten when they take too much of it."""

from collections.abc import Sequence

import numpy as np

from smppca._sketch import repeats
from smppca._sketch.matrix import Matrix
from smppca.jit import Floats, Mask
from smppca.settings import Settings

_FILLED = 0.8
"""Thinning leaves the rest of the room free, for the events that wait until the next."""
_FOR_COLUMNS = 0.5
"""The share that columns are cut back to. They may take more for as long as cells leave it free."""


class Budget:
    """Fixed parts are set aside first. Columns and held rows share the `room` that is left."""

    def __init__(self, settings: Settings) -> None:
        assert settings.budget is not None
        self.weight_bytes = settings.budget // 16
        self.most_rows = settings.budget // 256
        """The row hashes that centring may keep."""
        sides = 1 if settings.symmetric else 2
        samples = sides * repeats.BYTES_EACH * repeats.size_for(settings)
        rows = 10 * self.most_rows if settings.center else 0
        self.room = settings.budget - self.weight_bytes - samples - rows
        self.filled = int(_FILLED * self.room)

    def columns_to_keep(
        self, matrices: Sequence[Matrix], line_bytes: int, faded: Floats
    ) -> list[Mask] | None:
        """Return for each matrix the columns that stay, or None if all do.

        A column that is shorter than its side's `faded` goes in any case.
        """
        kept = [each.squares >= least**2 for each, least in zip(matrices, faded, strict=False)]
        allowed = max(int(_FOR_COLUMNS * self.filled), self.filled - line_bytes)
        if sum(matrix.column_bytes for matrix in matrices) > allowed:
            kept = list(map(np.logical_and, kept, _strongest(matrices, allowed)))
        return None if all(each.all() for each in kept) else kept


def _strongest(matrices: Sequence[Matrix], allowed: int) -> list[Mask]:
    """Return for each matrix the columns that stay if all may take `allowed` bytes."""
    standings = np.concatenate([matrix.standings() for matrix in matrices])
    costs = np.concatenate([matrix.costs() for matrix in matrices])
    # No column from the bar downward fits, but for some of those at the bar itself.
    order = np.argsort(-standings)
    bar = standings[order[np.searchsorted(np.cumsum(costs[order]), allowed, "right")]]
    kept, tied = standings > bar, np.flatnonzero(standings == bar)
    # Ties go by a hash of the id, since the columns' numbers change when a snapshot is loaded.
    lots = np.concatenate([matrix.lots(side) for side, matrix in enumerate(matrices)])
    tied = tied[np.argsort(lots[tied])]
    kept[tied[np.cumsum(costs[tied]) <= allowed - costs[kept].sum()]] = True
    return np.split(kept, np.cumsum([len(matrix.columns) for matrix in matrices])[:-1])
