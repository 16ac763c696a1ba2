"""Warnings about the data behind an answer, which no solver could mend."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from smppca._sketch.matrix import SQUARES
from smppca._solve.estimate import Estimate
from smppca._solve.lowrank import LowRank
from smppca._solve.view import View
from smppca.records.spellings import look_alikes

_COMPARED = 200_000
"""The most ids of a matrix that are compared with each other, since that takes time."""
_DOMINANT = 0.25
_MANY_ROWS = 100
"""Among fewer, it is no news that one row has a large share."""


def about(estimate: Estimate, fit: LowRank, reliable: int) -> Iterator[str]:
    view = estimate.view
    yield from _dominant_row(estimate, fit.truncated(reliable))
    yield from _times_far_ahead(view)
    yield from view.remember("look-alikes", lambda: _look_alikes(view))
    if view.kept.forgotten_columns:
        lost = max(
            each.forgotten.squares / (each.forgotten.squares + each.tallies[:, SQUARES].sum() or 1)
            for each in view.matrices
        )
        yield (
            f"the budget had no room for {view.kept.forgotten_columns:,} faint columns, with "
            f"{lost:.1%} of the squared values: they are left out, or count from their return"
        )
    if estimate.misses_faded_cells:
        yield "cells that have long faded were dropped, though this shaping would count them"
    if estimate.lens.idf and not (view.cells_stand_for_all or view.settings.center):
        yield "sketches alone do not tell the number of rows, so idf is rough: try count_power"
    if view.kept.gave_up_held_rows:
        yield "held rows were given up in a merge with a summary that had none, so sketches answer"
    if estimate.contradicted:
        yield (
            "cells is set to unique, but the sketches show that cells repeat, so these factors "
            "are wrong: create the summary with cells set to auto or repeated"
        )


def _dominant_row(estimate: Estimate, fit: LowRank) -> Iterator[str]:
    rows = estimate.from_rows
    if rows is None or not len(fit.values) or len(rows.table.row_weights) < _MANY_ROWS:
        return
    shares = rows.row_shares(estimate.spread(fit.u, 0), estimate.spread(fit.v, 1)) / fit.values
    if shares.max() >= _DOMINANT:
        first = int((shares >= _DOMINANT).argmax())
        remedy = "min_count=5" if estimate.lens.unit_rows else "weighting=log with unit_rows"
        yield (
            f"one row supplies {min(shares[first], 1):.0%} of component {first + 1}: "
            f"for a log of counts, try {remedy}"
        )


def _look_alikes(view: View) -> list[str]:
    notices = (look_alikes(matrix.ids[-_COMPARED:]) for matrix in view.matrices)
    return [] if view.settings.fold_ids else [notice for notice in notices if notice][:1]


def _times_far_ahead(view: View) -> Iterator[str]:
    """A few events that lie many half-lives after all the others are likely misdated."""
    times = view.latest_times
    if view.clock is None or len(times) < 3:
        return
    last = int(np.diff(times).argmax())
    ahead, gap = len(times) - 1 - last, times[last + 1] - times[last]
    half_lives = gap / view.clock.half_life
    if 4 * ahead <= view.events and half_lives >= 4 and gap >= 4 * (times[last] - times[0]):
        until = datetime.fromtimestamp(np.clip(times[last], 0, 2e11) + 1, UTC)
        yield (
            f"{ahead} of the events {'is' if ahead == 1 else 'are'} dated {half_lives:,.0f} "
            f"half-lives after all the others, which aged them that much: if that is wrong, "
            f"ingest again with --until {until:%Y-%m-%dT%H:%M:%SZ}"
        )
