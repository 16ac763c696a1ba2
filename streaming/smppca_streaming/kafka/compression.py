"""Unpacks the records of a Kafka batch."""

from collections.abc import Iterator

from kafka import codec

from smppca_streaming.parsing import snappy

_XERIAL, _XERIAL_HEADER_BYTES = b"\x82SNAPPY\0", 16


def unpack(packed: bytes, compression: int) -> bytes:
    """`compression` is the number in the batch's attributes. Each library has its own errors."""
    decoders = {1: codec.gzip_decode, 2: unpack_snappy, 3: codec.lz4_decode, 4: codec.zstd_decode}
    return decoders[compression](packed)


def unpack_snappy(packed: bytes) -> bytes:
    blocks = _xerial_blocks(packed) if packed.startswith(_XERIAL) else [packed]
    return b"".join(map(snappy.unpack, blocks))


def _xerial_blocks(packed: bytes) -> Iterator[bytes]:
    """Java's framing: after a header, each block follows its length."""
    end = _XERIAL_HEADER_BYTES
    while end < len(packed):
        start = end + 4
        end = start + int.from_bytes(packed[end:start])
        yield packed[start:end]
