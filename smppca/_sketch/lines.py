"""Held rows as they are stored: one line for each (row, level), with the pieces of its cells.

A line's key is its row's hash, with the level in place of the lowest six bits. A piece names its
column by a code: twice the column's number, plus 1 in B.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from smppca._hashing import U64
from smppca._sketch.buckets import Batch, Records, bucketed
from smppca.jit import (
    Floats,
    Hashes,
    Indices,
    Mask,
    Offsets,
    bare_kernel,
    inlined,
    kernel,
    side_by_side,
)

LEVEL_BITS = U64(6)
LEVEL = U64(63)
LINE_BYTES = 12
PIECE_BYTES = 12

Arrays = tuple[Hashes, Indices, Indices, Floats]
_ONE = U64(1)
_MIDDLE = U64(2**63)


@dataclass(frozen=True)
class Lines:
    """Line l has the pieces `ends[l]:ends[l + 1]`. Copies share the arrays, which none writes."""

    keys: Hashes
    """Ascending, so that the lines of a row stand together, lowest level first."""
    ends: Indices
    codes: Indices
    totals: Floats

    @staticmethod
    def none() -> "Lines":
        return Lines(np.empty(0, U64), np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0))

    def __len__(self) -> int:
        return len(self.keys)

    def __deepcopy__(self, memo: object) -> "Lines":
        return self

    @property
    def arrays(self) -> Arrays:
        return self.keys, self.ends, self.codes, self.totals

    @property
    def halves(self) -> tuple[Arrays, Arrays]:
        """The lines whose keys begin with a 0 and with a 1, for a thread each."""
        cut = int(self.keys.searchsorted(_MIDDLE))
        return self._between(0, cut), self._between(cut, len(self))

    @property
    def pieces(self) -> int:
        return len(self.codes)

    @property
    def nbytes(self) -> int:
        return LINE_BYTES * len(self) + PIECE_BYTES * self.pieces

    def squares(self) -> Floats:
        """Return each line's Σ total², in A and in B."""
        squares = np.zeros((2, len(self)))
        _add_squares(self.arrays, squares)
        return squares

    def large_totals(self) -> Floats:
        """Return for A and B about the size that a tenth of the pieces reach, or 0.

        A few wild values cannot move it, and nor can many that have faded.
        """
        below = _by_exponent(self.codes, self.totals.view(U64))[:, 1:].cumsum(axis=1)
        exponents = (10 * below < 9 * below[:, -1:]).sum(axis=1) - 1022
        return np.ldexp(1.0, exponents) * (below[:, -1] > 0)

    def times(self, factor: float) -> "Lines":
        return replace(self, totals=self.totals * factor)

    def recoded(self, numbers: Sequence[Indices]) -> "Lines":
        """Give each side's columns new numbers, and sort each line by them."""
        new_codes = np.zeros(2 * max(map(len, numbers)), np.int32)
        for side, ours in enumerate(numbers):
            new_codes[side : 2 * len(ours) : 2] = 2 * ours + side
        parts = self.totals.copy(), new_codes[self.codes], self.ends
        table = sparse.csr_array(parts, shape=(len(self), len(new_codes)))
        table.sort_indices()
        return replace(self, codes=table.indices.astype(np.int32, copy=False), totals=table.data)

    def plus(self, batches: Sequence[Batch], code_count: int) -> "Lines":
        """Return these lines with more pieces. Pieces of a cell add up in the order given."""
        count = sum(len(keys) for _, keys, _ in batches)
        early = sum(int(np.count_nonzero(keys < _MIDDLE)) for _, keys, _ in batches)
        halves, added = self.halves, (early, count - early)

        def write(half: int, out: Arrays) -> int:
            new = bucketed(batches, half, added[half])
            return _add(halves[half], *new, _places(code_count), out)

        sizes = [
            (len(keys) + more, ends[-1] - ends[0] + more)
            for (keys, ends, _, _), more in zip(halves, added, strict=True)
        ]
        return _written(write, sizes)

    def raised(self, keys: Hashes, kept: Mask, code_count: int) -> "Lines":
        """Return the lines that are `kept`, under new keys. Lines with one key become one."""
        order = np.flatnonzero(kept)
        halves = np.split(order, [order.searchsorted(self.keys.searchsorted(_MIDDLE))])

        def write(half: int, out: Arrays) -> int:
            _sort_within_rows(halves[half], keys)
            return _regroup(self.arrays, keys, halves[half], _places(code_count), out)

        return _written(write, [(len(each), _pieces_of(self.ends, each)) for each in halves])

    def pruned(self, new_codes: Indices, least: Floats, keep_empty: bool) -> "Lines":
        """Recode the pieces. Drop those coded −1, and those no larger than their side's `least`."""
        out = _room(len(self), self.pieces)
        return _used(out, _prune(self.arrays, new_codes, least, keep_empty, out))

    def _between(self, first: int, last: int) -> Arrays:
        return self.keys[first:last], self.ends[first : last + 1], self.codes, self.totals


def _written(write: Callable[[int, Arrays], int], sizes: Sequence[tuple[int, int]]) -> Lines:
    """Each half of the keys is written by itself. The second begins where the first may end.

    `sizes` has the most lines and pieces of each half, and `write` returns how many lines it had.
    """
    (lines, pieces), (line, piece) = np.sum(sizes, axis=0), sizes[0]
    early = _room(lines + 1, pieces)
    late = early[0][line + 1 :], early[1][line + 1 :], *early[2:]
    late[1][0] = piece
    counts = side_by_side([partial(write, 0, early), partial(write, 1, late)], pieces // 4)
    return _used(early, _close_up(early, late, *counts))


def _close_up(early: Arrays, late: Arrays, before: int, after: int) -> int:
    """Move the lines of `late` up to those of `early`, with which they share their room."""
    (keys, ends, codes, totals), (first, last) = early, late[1][[0, after]]
    to = ends[before]
    for pieces in codes, totals:
        pieces[to : to + last - first] = pieces[first:last]
    keys[before : before + after] = late[0][:after]
    ends[before : before + after + 1] = late[1][: after + 1] - (first - to)
    return before + after


def _places(code_count: int) -> Indices:
    return np.full(code_count, -1, np.int32)


def _room(lines: int, pieces: int) -> Arrays:
    """NumPy, unlike Numba, asks for huge pages. Room that is never written takes no memory."""
    ends = np.empty(lines + 1, np.int32)
    ends[0] = 0
    return np.empty(lines, U64), ends, np.empty(pieces, np.int32), np.empty(pieces)


def _used(room: Arrays, lines: int) -> Lines:
    keys, ends, codes, totals = room
    return Lines(keys[:lines], ends[: lines + 1], codes[: ends[lines]], totals[: ends[lines]])


@inlined
def _put(
    out: Arrays, places: Indices, start: U64, filled: U64, code: np.int32, value: float
) -> U64:
    """Add a piece to the line that begins at `start`. `places` has where each code was put last."""
    _, _, codes, totals = out
    place = places[np.uint32(code)]
    if place >= np.int64(start):
        totals[np.uint32(place)] += value
        return filled
    codes[filled], totals[filled], places[np.uint32(code)] = code, value, filled
    return filled + _ONE


@inlined
def _copy(old: Arrays, first: U64, last: U64, out: Arrays, lines: U64) -> U64:
    """Append the lines `first:last` to the `lines` that `out` has, and return how many it has."""
    (keys, ends, codes, totals), (out_keys, out_ends, out_codes, out_totals) = old, out
    source, target = U64(ends[first]), U64(out_ends[lines])
    for step in range(last - first):
        out_keys[lines + step] = keys[first + step]
        out_ends[lines + step + _ONE] = ends[first + step + _ONE] - ends[first] + np.int32(target)
    for step in range(U64(ends[last]) - source):
        out_codes[target + step] = codes[source + step]
        out_totals[target + step] = totals[source + step]
    return lines + last - first


@bare_kernel
def _add(old: Arrays, buckets: Indices, new: Records, places: Indices, out: Arrays) -> int:
    (old_keys, old_ends, old_codes, old_totals), (keys, ends, codes, totals) = old, out
    taken = lines = U64(0)
    for bucket in range(len(buckets) - 1):
        first, last = U64(buckets[bucket]), U64(buckets[bucket + 1])
        left, least = last - first, U64(0)
        while left:
            key = ~U64(0)
            for at in range(first, last):
                key = min(key, new[at].key - least)  # Keys that are done wrap around.
            key += least
            # The old lines up to that key go first. The last of them may have the key itself.
            source, filled = U64(old_ends[taken]), U64(ends[lines])
            shift = ends[lines] - old_ends[taken]
            while taken < len(old_keys) and old_keys[taken] <= key:
                keys[lines], ends[lines + _ONE] = old_keys[taken], old_ends[taken + _ONE] + shift
                taken, lines = taken + _ONE, lines + _ONE
            for at in range(source, U64(old_ends[taken])):
                codes[filled], totals[filled] = old_codes[at], old_totals[at]
                places[np.uint32(old_codes[at])] = filled
                filled += _ONE
            lines -= U64(lines > 0 and keys[lines - _ONE] == key)
            start = U64(ends[lines])
            for at in range(first, last):
                if new[at].key == key:
                    filled = _put(out, places, start, filled, new[at].code, new[at].value)
                    left -= _ONE
            keys[lines], ends[lines + _ONE] = key, filled
            lines, least = lines + _ONE, key + _ONE
    return int(_copy(old, taken, U64(len(old_keys)), out, lines))


@bare_kernel
def _add_squares(lines: Arrays, squares: Floats) -> None:
    keys, ends, codes, totals = lines
    for line in range(U64(len(keys))):
        for at in range(U64(ends[line]), U64(ends[line + _ONE])):
            squares[np.uint32(codes[at] & 1), line] += totals[at] ** 2


@kernel
def _by_exponent(codes: Indices, bits: Hashes) -> Offsets:
    """Count each side's floats by the 11 bits of their exponent, which are 0 for a zero."""
    counts = np.zeros((2, 2048), np.int64)
    for at in range(len(codes)):
        counts[np.uint32(codes[at] & 1), bits[at] << _ONE >> U64(53)] += 1
    return counts


@kernel
def _pieces_of(ends: Indices, lines: Offsets) -> int:
    count = 0
    for line in lines:
        count += ends[U64(line) + _ONE] - ends[U64(line)]
    return count


@kernel
def _sort_within_rows(order: Offsets, keys: Hashes) -> None:
    """An insertion sort, since only the few lines of one row can be out of order."""
    for at in range(1, len(order)):
        while at and keys[order[at - 1]] > keys[order[at]]:
            order[at - 1], order[at] = order[at], order[at - 1]
            at -= 1


@bare_kernel
def _regroup(old: Arrays, keys: Hashes, order: Offsets, places: Indices, out: Arrays) -> int:
    _, ends, codes, totals = old
    lines, first = U64(0), 0
    while first < len(order):
        key, last = keys[order[first]], first + 1
        while last < len(order) and keys[order[last]] == key:
            last += 1
        if last == first + 1:
            _copy(old, U64(order[first]), U64(order[first] + 1), out, lines)
        else:
            start = filled = U64(out[1][lines])
            for turn in range(first, last):
                for at in range(U64(ends[order[turn]]), U64(ends[order[turn] + 1])):
                    filled = _put(out, places, start, filled, codes[at], totals[at])
            out[1][lines + _ONE] = filled
        out[0][lines] = key
        lines, first = lines + _ONE, last
    return int(lines)


@bare_kernel
def _prune(old: Arrays, new_codes: Indices, least: Floats, keep_empty: bool, out: Arrays) -> int:
    (keys, ends, codes, totals), (out_keys, out_ends, out_codes, out_totals) = old, out
    lines = filled = U64(0)
    for line in range(len(keys)):
        start = filled
        for at in range(U64(ends[line]), U64(ends[line + 1])):
            code = new_codes[np.uint32(codes[at])]
            out_codes[filled], out_totals[filled] = code, totals[at]
            filled += U64((code >= 0) & (abs(totals[at]) > least[np.uint32(code & 1)]))
        if keep_empty or filled > start:
            out_keys[lines], out_ends[lines + _ONE] = keys[line], filled
            lines += _ONE
    return int(lines)
