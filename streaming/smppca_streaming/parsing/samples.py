"""A wide table, in text or in columns. It has a row for each sample, and each cell is an event."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from smppca.errors import UnreadableInput
from smppca.jit import Mask, Offsets
from smppca.records.columns import Unfit, python_values
from smppca.records.decoded import Decoded
from smppca.records.mapper import Mapper, lacking
from smppca.records.table import Column, find_field
from smppca_streaming.parsing.matrix import Matrix
from smppca_streaming.parsing.readers import Job

_INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__")
"""What pandas and R call the column of row names."""
_REMEMBERED_ROWS = 2_000_000


class Samples:
    """`index` gives the columns that name the rows, where the file itself says which they are."""

    def __init__(self, names: Sequence[str], job: Job, index: Sequence[int] | None = None) -> None:
        self._job, self._seen = job, set[object]()
        self.index = _index(names, job.mapper, index)
        unread = {*self.index, *(index or ())}
        self.places = [at for at, name in enumerate(names) if name and at not in unread]
        self._names = [names[at] for at in self.places]
        if not self._names:
            raise UnreadableInput("it has no named columns of numbers")
        _require_new("columns", self._names, set())
        self._cols = pa.array(self._names, pa.large_string())
        named = bool(self.index) or index is not None
        self.matrix = Matrix(job, numbered=not named and not job.reading.transpose)
        if not named:
            job.note("has its rows numbered from 0; --row names a column of ids")
        elif self.index:
            job.note(f"has its rows named by column {self.index[0] + 1}")

    def decode(self, rows: Any, values: pa.Array, gaps: Mask) -> Decoded:
        """`values` and `gaps` come row by row. `rows` is a list or an Arrow array."""
        if self.index:
            names = python_values(rows)
            _require_new("rows", [each for each in names if each not in (None, "")], self._seen)
            if any(map(_is_total, names)):
                unfit = Unfit("names a line of totals, which is no sample")
                rows = [unfit if _is_total(each) else each for each in names]
        at_rows, at_cols = np.divmod(np.arange(len(values)), len(self._names))

        def cells(places: Offsets | slice) -> tuple[Any, Any]:
            return Column(rows).take(at_rows[places]).taken(), self._cols.take(at_cols[places])

        if not gaps.any():
            return self.matrix.decode(*cells(slice(None)), values)
        known, unknown = np.flatnonzero(~gaps), np.flatnonzero(gaps)
        parts = [self.matrix.decode(*cells(known), values.take(known)).at(known)]
        if self._job.means:
            self._job.note("has gaps, such as NA or empty cells: each stands at its column's mean")
            where, means = cells(unknown), self._job.means()
            # Only the events say what their columns are called, so the means go in afterwards.
            filled = self.matrix.decode(*where, np.zeros(len(unknown))).at(unknown)
            found = np.array([means.get(str(col), 0.0) for col in filled.events.cols.to_pylist()])
            parts.append(replace(filled, events=replace(filled.events, values=found)))
        return Decoded.concat(parts)

    def where(self, unit: str, numbers: Offsets) -> Callable[[int], str]:
        """Word the places of `values`, whose rows have these numbers."""
        width = len(self._names)
        return lambda at: f"{unit} {numbers[at // width]}, {self._names[at % width]}"


def _is_total(name: object) -> bool:
    return isinstance(name, str) and name.lower() in ("total", "totals", "grand total")


def _require_new(kind: str, names: list[Any], seen: set[object]) -> None:
    if len(set(names)) < len(names) or not seen.isdisjoint(names):
        counts = Counter(names)
        twice = next(name for name in names if counts[name] > 1 or name in seen)
        raise UnreadableInput(f"several {kind} are named {twice!r}: rename all but one")
    if len(seen) < _REMEMBERED_ROWS:
        seen.update(names)


def _index(names: Sequence[str], mapper: Mapper, stored: Sequence[int] | None) -> list[int]:
    row = mapper.mapping.fields(mapper.matrices[0] if mapper.matrices else "A").row.path
    if (place := find_field(names, row)) is not None:
        return [place]
    if row != "row" and stored != []:
        raise UnreadableInput(lacking(names, row, "row"))
    if stored is not None or not names:
        return list(stored or ())
    # A nameless last column comes from a delimiter at the end of each line.
    last = [len(names) - 1] if names[-1] and names[-1] in _INDEX_NAMES else []
    return [0] if names[0] in _INDEX_NAMES else last
