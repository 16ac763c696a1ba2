"""What format 2 adds: the held rows, and all else that depends on the course of the stream."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from smppca._sketch.contents import Backlog, Contents
from smppca._sketch.decay import NEWEST_KEPT
from smppca._sketch.levels import OPEN, RowWeights
from smppca._sketch.lines import Lines
from smppca._sketch.matrix import EVENTS, Forgotten, SortedMatrix
from smppca._snapshot import checks
from smppca._snapshot.archive import Rows
from smppca.jit import Floats, Offsets
from smppca.protocol.ledger import Count

Read = Callable[..., NDArray[Any]]
"""Reads a member, given its name, its type and the numbers of its shape."""

_Square = Annotated[float, msgspec.Meta(ge=0, le=1e260)]
_Time = Annotated[float, msgspec.Meta(ge=-1e11, le=1e11)]


class _Forgotten(msgspec.Struct):
    columns: Count
    squares: _Square
    bar: _Square


class _Backlog(msgspec.Struct):
    kept: Count
    events: Count
    cells: Count
    line_bytes: Count


class Course(msgspec.Struct):
    lines: Count
    pieces: Count
    bar: Annotated[int, msgspec.Meta(ge=OPEN, le=-OPEN)]
    thinned: Count
    weight_totals: list[_Square] | None
    gave_up_held_rows: bool
    forgotten: dict[str, _Forgotten]
    backlog: _Backlog
    fingerprint: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{16}$")]
    latest_times: Annotated[list[_Time], msgspec.Meta(max_length=NEWEST_KEPT)]
    dither: Literal[64, 256] = 256


def lay_out(contents: Contents, matrices: Sequence[SortedMatrix]) -> tuple[Course, dict[str, Rows]]:
    held, named = contents.held, dict(zip("AB", matrices, strict=False))
    lines = held.lines.recoded([matrix.numbers for matrix in matrices])
    arrays = {f"held/{part}": array for part, array in vars(lines).items()}
    arrays |= {f"{name}/counts": matrix.tallies[:, EVENTS:] for name, matrix in named.items()}
    if held.weights:
        arrays["held/weights"] = held.weights.table
    course = Course(
        len(lines),
        lines.pieces,
        held.bar,
        held.thinned,
        held.weights.totals.tolist() if held.weights else None,
        contents.gave_up_held_rows,
        {name: _Forgotten(**vars(matrix.forgotten)) for name, matrix in named.items()},
        _Backlog(**vars(contents.backlog)),
        f"{contents.fingerprint:016x}",
        contents.latest_times.tolist(),
        held.dither,  # type: ignore[arg-type]
    )
    return course, {f"{name}.npy": Rows(array) for name, array in arrays.items()}


def restore(contents: Contents, course: Course, read: Read) -> None:
    """Give the rest to `contents`, which has its matrices."""
    held, thinning = contents.held, contents.thinning
    held.lines = Lines(
        read("held/keys", "<u8", course.lines),
        read("held/ends", "<i4", course.lines + 1),
        read("held/codes", "<i4", course.pieces),
        read("held/totals", "<f8", course.pieces),
    )
    checks.check_lines(held.lines, [m.sampled & contents.holds_rows for m in contents.matrices])
    if course.weight_totals is not None:
        checks.require(len(course.weight_totals) == thinning.sides, "its row weights are wrong")
        table = read("held/weights", "<f4", thinning.buckets, thinning.sides)
        held.weights = RowWeights(table, np.array(course.weight_totals))
        checks.check_weights(held.weights)
    held.bar, held.dither, held.thinned = course.bar, course.dither, course.thinned
    contents.gave_up_held_rows = course.gave_up_held_rows
    contents.backlog = Backlog(**msgspec.structs.asdict(course.backlog))
    contents.fingerprint = int(course.fingerprint, 16)
    contents.latest_times = np.sort(course.latest_times)


def forgotten(course: Course | None, name: str) -> Forgotten:
    if course is None:
        return Forgotten()
    checks.require(name in course.forgotten, f"it does not say what {name} has forgotten")
    return Forgotten(**msgspec.structs.asdict(course.forgotten[name]))


def likely_counts(moments: Floats, cells: Offsets) -> Floats:
    """Format 1 did not count a column's events. (Σ value)² / Σ value² does so for equal values."""
    with np.errstate(all="ignore"):
        events = np.nan_to_num(moments[:, 0] ** 2 / moments[:, 1], posinf=0).round()
    return np.column_stack((np.maximum(events, np.maximum(cells, 1)), np.zeros(len(cells))))
