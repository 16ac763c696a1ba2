"""One field of a batch of events, read into a column.

Each reader takes a sequence, or a NumPy, pandas or Arrow array, and returns the column with the
faults it found. Where a column has a fault, its entry is a harmless filler.
"""

import math
import reprlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from smppca._jit import Floats, Mask
from smppca.errors import InvalidEvent

MAX_ID_BYTES = 1024
MAX_VALUE = 1e100
"""Squares of such values, summed for ever, stay finite."""

TEXT = pa.large_string()
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


@dataclass(frozen=True)
class Fault:
    """The entries of one field that are wrong in one way."""

    field: str
    where: Mask
    given: Any
    demand: str

    def reason(self, index: int) -> str:
        entry = self.given[index]
        if isinstance(entry, pa.Scalar):
            entry = _python_value(entry)
        elif isinstance(entry, np.generic):
            entry = entry.item()
        if entry is None or (isinstance(entry, str) and not entry):
            return f"{self.field} is missing"
        return f"{self.field} must be {self.demand}, not {reprlib.repr(entry)}"


def read_matrices(given: Any, symmetric: bool) -> tuple[Mask, list[Fault]]:
    """Return which entries name B."""
    given = _column("matrix", given)
    names = _arrow(given, {str}, lambda entry: entry if isinstance(entry, str) else None, TEXT)
    if names.type != TEXT:
        names = pa.nulls(len(names), TEXT)
    in_a, in_b = (_mask(pc.is_in(names, pa.array(both, TEXT))) for both in (["A", "a"], ["B", "b"]))
    if symmetric:
        return in_b, _faults("matrix", ~in_a, given, "A (a symmetric summary has no B)")
    return in_b, _faults("matrix", ~(in_a | in_b), given, "A or B")


def read_ids(field: str, given: Any) -> tuple[pa.Array, list[Fault]]:
    """Return the ids as int64 or as text."""
    given = _column(field, given)
    ids = _arrow(given, {str, int}, _id_text, TEXT)
    if pa.types.is_floating(ids.type):
        numbers = ids.to_numpy(zero_copy_only=False)
        # From here on, one float stands for several whole numbers, so the id is already lost.
        exact = np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)
        exact &= numbers == np.floor(numbers)
        ids = pa.array(np.where(exact, numbers, 0).astype(np.int64), mask=~exact)
    elif pa.types.is_integer(ids.type):
        ids = ids.cast(TEXT if ids.type == pa.uint64() else pa.int64())
    elif ids.type != TEXT:
        ids = pa.array([_id_text(_python_value(entry)) for entry in ids], TEXT)

    faults = []
    if ids.null_count:
        demand = "text or a whole number (below 2^53, if a float)"
        faults = _faults(field, _mask(ids.is_null()), given, demand)
        ids = ids.fill_null("?" if ids.type == TEXT else 0)
    if ids.type == TEXT:
        lengths = pc.binary_length(ids).to_numpy()
        wrong = (lengths == 0) | (lengths > MAX_ID_BYTES)
        faults += _faults(field, wrong, given, f"at most {MAX_ID_BYTES} bytes long")
    return ids, faults


def read_values(given: Any) -> tuple[Floats, list[Fault]]:
    given = _column("value", given)
    values = _numbers(_arrow(given, {int, float, str}, _number, pa.float64()))
    if not len(values) or -MAX_VALUE <= values.min() <= values.max() <= MAX_VALUE:
        return values, []
    demand = f"a finite number within ±{MAX_VALUE:g}"
    return values, _faults("value", ~(np.abs(values) <= MAX_VALUE), given, demand)


def read_times(given: Any, fallback: Floats, half_life: float) -> tuple[Floats, list[Fault]]:
    """Return Unix seconds, with `fallback` for the entries that have no time.

    The newest time is the summary's "now", so one from the future would age all else. Times may
    lead this machine's clock by an hour, or by a half-life if that is less.
    """
    if given is None:
        times, given = fallback, fallback
    else:
        given = _column("time", given)
        stamps = _arrow(given, {int, float, str}, _time_entry, pa.float64())
        absent = _mask(stamps.is_null())
        if stamps.type == TEXT:
            absent = absent | _mask(pc.equal(stamps, "").fill_null(False))
        times = np.where(absent, fallback, _seconds(stamps))
    latest = time.time() + min(3600, half_life)
    return times, [
        *_faults("time", ~(times >= -1e11), given, "Unix time or an ISO 8601 date"),
        *_faults("time", times > latest, given, "in the past"),
    ]


def _column(field: str, given: Any) -> Any:
    """Return an Arrow array where the entries have one type, and else a list."""
    if isinstance(given, pa.ChunkedArray):
        return given.chunk(0) if given.num_chunks == 1 else given.combine_chunks()
    if isinstance(given, pa.Array | list):
        return given
    if isinstance(given, str | bytes) or not hasattr(given, "__iter__"):
        raise InvalidEvent(f"{field} must be a sequence or an array, not {reprlib.repr(given)}")
    if getattr(given, "ndim", 1) != 1:
        raise InvalidEvent(f"{field} must have one dimension, not the shape {given.shape}")
    if hasattr(given, "dtype") and given.dtype != object:
        try:
            return _column(field, pa.array(given))
        except (pa.ArrowException, UnicodeError):
            pass
    return list(given)


def _arrow(
    column: Any, plain: set[type], convert: Callable[[Any], object], kind: pa.DataType
) -> pa.Array:
    """Return a flat Arrow array. A list is converted entry by entry unless its types are plain."""
    if isinstance(column, list):
        column = _from_list(column, plain, convert, kind)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_string(column.type) or pa.types.is_string_view(column.type):
        return column.cast(TEXT)
    return column


def _from_list(
    entries: list[Any], plain: set[type], convert: Callable[[Any], object], kind: pa.DataType
) -> pa.Array:
    types = set(map(type, entries))
    if types <= plain and (len(types) == 1 or str not in types):
        known = TEXT if str in types else pa.float64() if float in types else pa.int64()
        try:
            return pa.array(entries, known)
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass
    return pa.array(
        [convert(entry) if _encodable(entry) else convert(...) for entry in entries], kind
    )


def _encodable(entry: object) -> bool:
    """Whether Arrow can hold it: Python's text may have lone surrogates, and UTF-8 may not."""
    return not isinstance(entry, str) or entry == entry.encode(errors="replace").decode()


def _python_value(entry: pa.Scalar) -> object:
    try:
        return entry.as_py()
    except (pa.ArrowException, OverflowError, ValueError, LookupError):
        return entry.type


def _id_text(entry: object) -> str | None:
    if isinstance(entry, str):
        return entry
    if isinstance(entry, Integral) and not isinstance(entry, bool):
        return str(entry) if int(entry).bit_length() < 3 * MAX_ID_BYTES else None
    if isinstance(entry, float | np.floating) and abs(entry) < 2**53 and entry == int(entry):
        return str(int(entry))
    if isinstance(entry, Decimal) and entry.is_finite() and entry == int(entry):
        return _id_text(int(entry))
    return None


def _number(entry: object) -> float:
    if isinstance(entry, str):
        return _numbers(pa.array([entry], TEXT))[0]
    if isinstance(entry, bool) or not isinstance(entry, Real | Decimal):
        return math.nan
    try:
        return float(entry)
    except (OverflowError, ValueError):
        return math.nan


def _numbers(column: pa.Array) -> Floats:
    """Return NaN for each entry that is not a number, nor text that spells one."""
    kind = column.type
    if kind == TEXT:
        column = pc.if_else(pc.match_substring_regex(column, _NUMBER), column, None)
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return np.full(len(column), math.nan)
    return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _time_entry(entry: object) -> float | None:
    if entry is None or (isinstance(entry, str) and not entry):
        return None
    if isinstance(entry, str):
        number = _number(entry)
        return _iso_seconds(entry) if math.isnan(number) else number
    if isinstance(entry, date | np.datetime64):
        return _iso_seconds(str(entry))
    return _number(entry)


def _iso_seconds(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _seconds(stamps: pa.Array) -> Floats:
    if pa.types.is_date(stamps.type):
        stamps = stamps.cast(pa.timestamp("s"), safe=False)
    if pa.types.is_timestamp(stamps.type):
        ticks = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[stamps.type.unit]
        return _numbers(stamps.view(pa.int64())) / ticks
    numbers = _numbers(stamps)
    if stamps.type == TEXT:
        dates = np.isnan(numbers)
        numbers = numbers.copy()
        numbers[dates] = [_iso_seconds(text or "") for text in stamps.filter(dates).to_pylist()]
    # Milli-, micro- and nanoseconds of the years 2001 to 2286 cannot be mistaken for seconds.
    for ticks in (1e3, 1e6, 1e9):
        finer = (numbers >= 1e9 * ticks) & (numbers < 1e10 * ticks)
        numbers = np.where(finer, numbers / ticks, numbers)
    return numbers


def _mask(flags: pa.BooleanArray) -> Mask:
    return flags.to_numpy(zero_copy_only=False)


def _faults(field: str, where: Mask, given: Any, demand: str) -> list[Fault]:
    return [Fault(field, where, given, demand)] if where.any() else []
