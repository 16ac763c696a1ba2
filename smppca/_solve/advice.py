"""What sketch size a wanted error would need. Noise falls as 1/√k."""

import math

import numpy as np

from smppca._answers import Advice
from smppca._memory import require_memory
from smppca._sketch.contents import Contents
from smppca._solve.driver import direct
from smppca._solve.estimate import Estimate, bytes_needed
from smppca._solve.noise import noise
from smppca.errors import InvalidQuery


def advise(contents: Contents, error: float) -> Advice:
    if not 1e-6 <= error <= 1:
        raise InvalidQuery(f"error is a share of σ₁, from 0.000001 to 1, not {error!r}")
    require_memory("this advice", bytes_needed(contents), None)
    actual = Estimate(contents)
    # An exact summary has no noise yet. What matters is the noise it will have when it has grown.
    sketched = actual if actual.uses_sketches else Estimate(contents, exact=False)
    top = direct(actual, 1).values[0]
    if not top:
        raise InvalidQuery("the product is zero, so no error can be given as a share of it")
    current, size = noise(sketched).typical / top, contents.settings.sketch_size
    # A few rows may not collide at all at this size, which says nothing about a smaller one.
    wanted = 16 * math.ceil(size * (current / error) ** 2 / 16) if current > 1e-6 else size

    sides = actual.sides[: len(contents.matrices)]
    heavy = sum(len(side.sketched) for side in sides)
    cells = np.concatenate([side.cells.counts for side in sides])
    rest = contents.nbytes - 8 * size * heavy - 16 * int(cells.sum())
    kept = np.minimum(cells, wanted // 2) if contents.past_exact_cells else cells
    today = rest + 8 * wanted * heavy + 16 * int(kept.sum())
    at_most = max(today, rest + 8 * wanted * (heavy + len(cells)))
    return Advice(error, float(current), wanted, today, at_most)
