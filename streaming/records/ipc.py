"""Arrow IPC streams from strangers. Arrow trusts the sizes and offsets in one; this does not."""

import struct
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from smppca.errors import SmppcaError, TooLarge, UnreadableInput
from streaming.records import require_few
from streaming.records.table import Selection, TableRecords, is_scalar

MAGIC = b"\xff\xff\xff\xff"
MAX_EXPANDED_BYTES = 256 * 2**20
MAX_PARTS = 100_000
"""Batches times fields: each pair costs time and memory, however empty it is."""

_OPTIONS = pa.ipc.IpcReadOptions(use_threads=False)


def read_stream(stream: bytes, paths: Sequence[str]) -> list[TableRecords]:
    """Return the records of each batch. Every column that is handed on has been fully validated."""
    try:
        budget = _Budget()
        _charge_buffers(stream, budget)
        reader = pa.ipc.open_stream(stream, options=_OPTIONS)
        selection = Selection(reader.schema, paths)
        batches, count = [], 0
        for batch in reader:
            batch.validate()
            count += batch.num_rows
            require_few(count)
            batches.append(selection.records(batch, lambda column: _checked(column, budget)))
    except SmppcaError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, struct.error) as error:
        raise UnreadableInput(f"it is not a whole Arrow IPC stream ({error!s:.200})") from None
    return batches


class _Budget:
    def __init__(self) -> None:
        self._left = MAX_EXPANDED_BYTES

    def charge(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise TooLarge(
                f"its Arrow data expands to over {MAX_EXPANDED_BYTES >> 20} MiB: "
                "send smaller batches"
            )


def _checked(column: pa.Array, budget: _Budget) -> pa.Array:
    """Views and dictionaries can name one long text many times, so charge for it spelled out."""
    coded = pa.types.is_dictionary(column.type)
    values = column.dictionary if coded else column
    if not is_scalar(values.type):
        return pa.nulls(len(column), pa.list_(pa.null()))
    require_few(len(values))
    if pa.types.is_string_view(values.type) and len(values):
        views = np.frombuffer(values.buffers()[1], np.uint32, 4 * len(values), 16 * values.offset)
        budget.charge(int(views[::4].sum(dtype=np.uint64)))
    column.validate(full=True)
    if coded and values.type != pa.null() and not pa.types.is_primitive(values.type):
        lengths = pc.binary_length(values.cast(pa.large_string()))
        if (pc.max(lengths).as_py() or 0) > 8:
            budget.charge(pc.sum(lengths.take(column.indices)).as_py() or 0)
    return column


def _charge_buffers(stream: bytes, budget: _Budget) -> None:
    """Add up what the buffers will take once decompressed, before Arrow allocates any of it."""
    source = pa.BufferReader(stream)
    dictionaries: dict[int, int] = {}
    parts = 0
    for message in pa.ipc.MessageReader.open_stream(source):
        if message.type not in ("dictionary", "record batch"):
            continue
        metadata = message.metadata.to_pybytes()
        header = _Table(metadata, 0).table(2)
        batch = header.table(1) if message.type == "dictionary" else header
        parts += max(4, len(batch.pairs(1)))
        if parts > MAX_PARTS:
            raise TooLarge("its Arrow stream has too many batches: send fewer, longer ones")
        compressed = batch.has(3) or b"ARROW:experimental_compression" in metadata
        size = sum(_expanded(message.body, *buffer, compressed) for buffer in batch.pairs(2))
        if message.type == "dictionary":
            key, is_delta = header.number(0, "<q"), header.number(2, "<B")
            dictionaries[key] = size + (dictionaries.get(key, 0) if is_delta else 0)
            budget.charge(size)
        else:
            budget.charge(size + sum(dictionaries.values()))
    if source.tell() < len(stream):
        raise ValueError("more bytes follow its end")


def _expanded(body: pa.Buffer, offset: int, length: int, compressed: bool) -> int:
    if offset < 0 or length < 0:
        raise ValueError("a buffer has a negative size")
    if not compressed or not length:
        return length
    return max(length, *struct.unpack_from("<q", body, offset))


class _Table:
    """Just enough of FlatBuffers for Arrow's Message.fbs, whose slot numbers are used above."""

    def __init__(self, buffer: bytes, pointer: int) -> None:
        self._buffer = buffer
        self._start = pointer + self._read("<I", pointer)
        self._slots = self._start - self._read("<i", self._start)

    def has(self, slot: int) -> bool:
        return self._place(slot) != self._start

    def number(self, slot: int, layout: str) -> int:
        return self._read(layout, self._place(slot)) if self.has(slot) else 0

    def table(self, slot: int) -> "_Table":
        return _Table(self._buffer, self._place(slot))

    def pairs(self, slot: int) -> list[tuple[int, int]]:
        if not self.has(slot):
            return []
        start = self._place(slot) + self._read("<I", self._place(slot))
        end = start + 4 + 16 * min(self._read("<I", start), 4 * MAX_PARTS)
        if end - start > 64 * MAX_PARTS:
            raise ValueError("a batch has too many buffers")
        return list(struct.iter_unpack("<qq", self._buffer[start + 4 : end]))

    def _place(self, slot: int) -> int:
        entry = 4 + 2 * slot
        listed = entry < self._read("<H", self._slots)
        return self._start + (self._read("<H", self._slots + entry) if listed else 0)

    def _read(self, layout: str, at: int) -> int:
        return struct.unpack_from(layout, self._buffer, at)[0]
