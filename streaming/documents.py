"""JSON text becomes events: one object, an array of them, or one on each line."""

import re
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from smppca._jit import Floats
from smppca.errors import UnreadableInput
from streaming.records import MAX_RECORDS, require_few
from streaming.records.boundaries import as_bytes, element_ends
from streaming.records.json import JsonRecords, shape_of
from streaming.routing import Routed, Router

Unit = Literal["line", "event"]

_START = re.compile(rb"(?:\xef\xbb\xbf)?\s*(\[|\{(?=[ \t\r]*\n)|)")


def split(text: bytes, paths: tuple[str, ...]) -> tuple[list[bytes], Unit]:
    """Return the text of each record, and what to call their places."""
    start = _START.match(text)
    assert start is not None
    if start[1] == b"[":
        records, rest = elements(text, start.end())
        if rest is None or rest.strip():
            raise UnreadableInput("its JSON array is cut off, or more text follows it")
        return records, "event"
    require_few(text.count(b"\n") - 1)
    # An object laid out over several lines is one record, also when it is cut off.
    if start[1] or not shape_of(paths).parse_all([text])[1]:
        return [text], "event" if b"\n" in text.strip() else "line"
    return text.split(b"\n"), "line"


def elements(text: bytes, start: int) -> tuple[list[bytes], bytes | None]:
    """Return an array's whole elements from `start`, and what follows it if it ends in `text`."""
    ends = element_ends(as_bytes(text), start, MAX_RECORDS + 1)
    require_few(len(ends))
    records = [text[before + 1 : end] for before, end in pairwise([start - 1, *ends.tolist()])]
    closed = len(ends) and text[ends[-1]] == ord("]")
    return records, text[ends[-1] + 1 :] if closed else None


def route_texts(
    router: Router,
    texts: list[Any],
    fallback_times: Floats | None = None,
    parsed: tuple[list[Any], list[int]] | None = None,
) -> Routed:
    """Each text holds one record, or is blank. `parsed` spares parsing them again."""
    shape = shape_of(router.mapping.paths())
    records, failed = parsed or shape.parse_all(texts)
    readable = np.ones(len(texts), bool)
    reasons: dict[int, str] = {}
    for index in failed:
        blank = not texts[index] or texts[index].isspace()
        record = None if blank else shape.parse_leniently(texts[index])
        if isinstance(record, str):
            reasons[index] = record
        readable[index] = not blank and index not in reasons
        records[index] = record
    found = JsonRecords(shape, records, texts)
    if readable.all():
        return router.route(found, fallback_times)
    times = None if fallback_times is None else fallback_times[readable]
    routed = router.route(found.only(readable), times)
    return routed.among(
        np.flatnonzero(readable), np.fromiter(reasons, np.int64), reasons.__getitem__
    )
