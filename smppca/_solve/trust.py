"""How far to believe a fit: `reliable_rank`, and the warnings that go with it."""

import numpy as np

from smppca._answers import Norms
from smppca._jit import Floats
from smppca._solve.estimate import Estimate
from smppca._solve.lowrank import LowRank

CLEARANCE = 2
"""A reliable value is this many times its error. Pure noise gives values of about 1 times."""

_SAME_ROW_IDS = "check that both use the same row ids"


def judge(
    estimate: Estimate, fit: LowRank, noise: float, *, sampled: bool
) -> tuple[int, list[str]]:
    """Return how many leading components can be believed, and why the others cannot."""
    rank, settings = len(fit.values), estimate.settings
    if estimate.rows_are_disjoint:
        return 0, [f"A and B share no rows, so nothing links their columns: {_SAME_ROW_IDS}"]

    rounding = (1e-6 if estimate.uses_sketches or sampled else 1e-13) * max(fit.values[0], 1e-6)
    nonzero = _leading(fit.values > rounding)
    clear = min(nonzero, _leading(fit.values > CLEARANCE * noise))
    reliable = (
        min(clear, _leading(fit.values > CLEARANCE * _misfit(estimate, fit))) if sampled else clear
    )

    warnings = []
    if reliable < clear:
        warnings.append(
            f"too few samples to fit component {reliable + 1}: "
            f"ask for more samples, or for the direct method"
        )
    if clear == 0 and noise and not settings.symmetric:
        warnings.append(
            f"no component stands clear of the noise: either A and B share no rows, or hardly any "
            f"({_SAME_ROW_IDS}), or the sketch is too small"
        )
    elif clear < nonzero:
        wanted = settings.sketch_size * (CLEARANCE * noise / fit.values[clear]) ** 2
        warnings.append(
            f"the sketch is too small for rank {rank}: only {clear} of the components stand clear "
            f"of the noise, and the next needs a sketch_size of {_power_of_two(wanted):,} or more"
        )
    elif nonzero < rank:
        warnings.append(f"the product has rank {nonzero}: the other components are zero")
    if any(side.contradicted for side in estimate.sides):
        warnings.append(
            "cells is set to unique, but the sketches show that cells repeat, so these factors "
            "are wrong: create the summary with cells set to auto or repeated"
        )
    return reliable, warnings


def norms_used(estimate: Estimate) -> Norms:
    known = np.concatenate(
        [k[w > 0] for k, w in zip(estimate.rescaled, estimate.weights, strict=True)]
    )
    return "exact" if known.all() else "mixed" if known.any() else "sketch"


def _misfit(estimate: Estimate, fit: LowRank) -> Floats:
    """How far each component is from being a singular triplet of M̃."""
    return np.maximum(
        np.linalg.norm(estimate.times(fit.v, 0) - fit.u * fit.values, axis=0),
        np.linalg.norm(estimate.times(fit.u, 1) - fit.v * fit.values, axis=0),
    )


def _leading(holds: np.ndarray) -> int:
    return int(np.logical_and.accumulate(holds).sum())


def _power_of_two(size: float) -> int:
    return 1 << int(size).bit_length()
