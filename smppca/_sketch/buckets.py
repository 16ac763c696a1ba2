"""Sorts pieces by the leading bits of their keys. Those are uniform, so a bucket has few keys."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smppca._hashing import U64
from smppca._sketch.simd import prefetch
from smppca.jit import Floats, Hashes, Indices, bare_kernel, kernel

Batch = tuple[Indices, Hashes, Floats]
"""The codes, keys and values of some pieces."""
Records = NDArray[np.void]
"""Of the type `_PIECE`."""

_PIECE = np.dtype([("key", U64), ("value", float), ("code", np.int32)])
"""A record, since moving a piece to three arrays would miss the cache three times."""
_IN_A_BUCKET = 4
_AT_ONCE = 4096
_AHEAD = U64(16)


def bucketed(batches: Sequence[Batch], half: int, size: int) -> tuple[Indices, Records]:
    """Return the buckets' ends and pieces, for the `size` keys whose first bit is `half`."""
    ends, pieces = np.zeros(size // _IN_A_BUCKET + 3, np.int32), np.empty(size, _PIECE)
    for _, keys, _ in batches:
        _count(keys, half, ends[2:])
    np.cumsum(ends, out=ends)
    for batch in batches:
        _move(*batch, half, ends[1:-1], pieces)
    return ends[:-1], pieces


@kernel
def _bucket(key: U64, count: int) -> U64:
    return (key << U64(1) >> U64(32)) * U64(count) >> U64(32)


@bare_kernel
def _count(keys: Hashes, half: int, counts: Indices) -> None:
    for key in keys:
        counts[_bucket(key, len(counts))] += key >> U64(63) == half


@kernel
def _move(
    codes: Indices, keys: Hashes, values: Floats, half: int, free: Indices, pieces: Records
) -> None:
    ours, places = np.empty(_AT_ONCE, np.uint32), np.empty(_AT_ONCE, np.uint32)
    for first in range(0, len(keys), _AT_ONCE):
        count = U64(0)
        for at in range(U64(first), U64(min(first + _AT_ONCE, len(keys)))):
            ours[count] = at
            count += U64(keys[at] >> U64(63) == half)
        for step in range(count):
            bucket = _bucket(keys[ours[step]], len(free))
            places[step] = free[bucket]
            free[bucket] += 1
        for step in range(count):
            prefetch(pieces, np.int64(places[min(step + _AHEAD, count - U64(1))]))
            at, piece = ours[step], pieces[places[step]]
            piece.key, piece.value, piece.code = keys[at], values[at], codes[at]
