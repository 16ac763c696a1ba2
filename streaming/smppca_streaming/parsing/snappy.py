"""Snappy blocks. The usual library believes a block's size, and aborts if that is vast."""

import pyarrow as pa

_MOST_RATIO = 22
"""At most 64 bytes come of 3."""


def unpack(block: bytes) -> bytes:
    return pa.decompress(block, _size(block), "snappy", asbytes=True)


def _size(block: bytes) -> int:
    size = 0
    for at, byte in enumerate(block[:5]):
        size |= (byte & 127) << 7 * at
        if byte < 128 and size <= _MOST_RATIO * len(block):
            return size
    raise ValueError("a Snappy block claims more than it can hold")
