"""Which rows are held. Stored summaries depend on `coin`: see docs/formats.md.

A row has one coin, which gives it a depth d with the chance 2^−(d + 1). A piece of level ℓ is held
while ℓ ≤ d, and so with the chance 2^−ℓ. A piece's level is at least ⌊log₂(τ / weight)⌋, for the
row's weight and a bar τ that all rows share.

Weights and τ are kept as scores: logarithms in whole 256ths, which every machine computes alike.
Any score that does not depend on the row's own coin leaves the estimate unbiased.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smppca._hashing import U64, word
from smppca._sketch.lines import LEVEL, LEVEL_BITS, Arrays
from smppca._sketch.simd import leading_zeros, prefetch
from smppca.jit import (
    Floats,
    Hashes,
    Indices,
    Mask,
    Offsets,
    Singles,
    bare_kernel,
    frozen,
    inlined,
    kernel,
)

STEP = 256
"""The score of a doubling."""
OPEN = -64 * STEP
"""A bar below every score, under which every piece has level 0."""
DITHER = STEP // 4
"""Rows of one weight change level over so many bars, since at one they would halve the sample.

It is narrow, because a chance that strays from the weight adds variance.
"""

_COIN_WORD = 1 << 20
"""Beyond the words of a row's stream that any Π uses."""
_DEEPEST = 47
_AHEAD = U64(64)
_AT_ONCE = 1024
"""Events that are tested before the hopeful ones are scored, while their buckets are in a cache."""
_OF_BOTH, _OF_A_BUCKET = 0.05, 0.02
"""What smoothing adds to a share: so much of the row's two shares, and of an even share."""
_LEAST_SHARE = 2.0**-60
_POWER = 205
"""In 256ths. It flattens the weights: a heavy row has more cells too, and costs more to hold."""

Levels = NDArray[np.uint8]
Places = NDArray[np.uint32]


@dataclass
class RowWeights:
    """Σ value² of each row on each side, in a table of fixed size that rows share by their hash."""

    table: Singles
    """Buckets × sides. In units of 2^`_exponents`, since single precision has no range."""
    totals: Floats

    @staticmethod
    def none(buckets: int, sides: int) -> "RowWeights":
        return RowWeights(np.zeros((buckets, sides), np.float32), np.zeros(sides))

    def start(self, side: int, cells: Iterable[tuple[Hashes, Floats]], total: float) -> None:
        """Give the rows shares of `total`, in proportion to the squares of these cells."""
        # In single precision, the sums would show the order of the cells, which a reload changes.
        squares = np.zeros((len(self.table), 1))
        for rows, values in cells:
            _add_squares(squares, 0, 1.0, frozen(rows), frozen(values))
        squares /= max(squares.sum(), 1e-300)
        self.table[:, side] = squares[:, 0] * math.ldexp(total, -_exponent(total))
        self.totals[side] = total

    def count(self, side: int, rows: Hashes, values: Floats) -> None:
        """Add events to their rows' weights. Each side may do so on a thread of its own."""
        rows, values = frozen(rows), frozen(values)
        self._retotal(side, self.totals[side] + _sum_of_squares(values))
        _add_squares(self.table, side, 2.0 ** -_exponent(self.totals[side]), rows, values)

    def admit(self, rows: Hashes, offered: Mask, bar: int, dither: int) -> tuple[Places, Levels]:
        """Return the places of the offered events that are held, and their levels."""
        return _admit(self.table, self._to_shares, frozen(rows), frozen(offered), bar, dither)

    def merge(self, other: "RowWeights") -> None:
        for side, total in enumerate(self.totals + other.totals):
            self._retotal(side, total)
        self.table += np.ldexp(other.table, other._exponents - self._exponents)

    def shrink(self, factor: float) -> None:
        """Multiply every value by `factor`, a power of two."""
        for side, total in enumerate(self.totals * factor * factor):
            self._retotal(side, total, 2 * (math.frexp(factor)[1] - 1))
        self.table[:, self.totals == 0] = 0

    def squares(self, side: int) -> Floats:
        """Each bucket's Σ value²."""
        return np.ldexp(self.table[:, side].astype(float), _exponent(self.totals[side]))

    def reach(self, lines: Arrays, dither: int) -> Indices:
        """Return for each line the bar at which it goes: below that, its level is within depth."""
        # A few buckets tell the usual one, and the same ones do so in every run.
        usual = np.median(self.table[:: len(self.table) // 1024 + 1], axis=0).astype(float)
        per_value = np.divide(1, self.totals, out=np.zeros_like(usual), where=self.totals > 1e-300)
        return _reach(self.table, self._to_shares, usual, per_value, lines, dither)

    @property
    def _exponents(self) -> Indices:
        return np.array([_exponent(total) for total in self.totals], np.int32)

    @property
    def _to_shares(self) -> Floats:
        return 1 / np.maximum(np.ldexp(self.totals, -self._exponents), 1e-30)

    def _retotal(self, side: int, total: float, doublings: int = 0) -> None:
        if total and (shift := doublings + _exponent(self.totals[side]) - _exponent(total)):
            self.table[:, side] = np.ldexp(self.table[:, side], shift)
        self.totals[side] = total


def _exponent(total: float) -> int:
    return max(math.frexp(total)[1] // 32 * 32, -960)


@kernel
def coin(row: U64) -> U64:
    """Its leading zeros are the row's depth. Its lowest byte has the dither, the next signs."""
    return word(row >> LEVEL_BITS, _COIN_WORD)


@kernel
def depth_of(tossed: U64) -> int:
    return leading_zeros(tossed | U64(1 << 63 - _DEEPEST))


@kernel
def bucket_of(row: U64, buckets: int) -> U64:
    return (row >> U64(32)) * U64(buckets) >> U64(32)


def buckets_of(rows: Hashes, buckets: int) -> Offsets:
    return ((rows >> U64(32)) * U64(buckets) >> U64(32)).view(np.int64)


@kernel
def _score(a: float, b: float, buckets: int) -> int:
    """Of a row with these shares of A and of B: their geometric mean, smoothed.

    Smoothing gives a chance to a row that was seen on one side only, or is nearly zero.
    """
    rest = _OF_BOTH * (a + b) + _OF_A_BUCKET / buckets + _LEAST_SHARE
    # The bits of a float are its logarithm, but for straight lines between the powers of two.
    bits = np.int64(np.float64((a + rest) * (b + rest)).view(np.int64))
    return int(_POWER * ((bits >> 44) - 1023 * STEP) >> 9)


@kernel
def _least_sums(bar: int, buckets: int) -> Floats:
    """For each depth, an a + b below which no row is held: no geometric mean beats (a + b) / 2."""
    means = 2.0 ** ((bar - STEP * np.arange(1, _DEEPEST + 2)) / _POWER)
    return (means - _OF_A_BUCKET / buckets - _LEAST_SHARE) / (0.5 + _OF_BOTH)


@kernel
def _dithered(score: int, tossed: U64, dither: int) -> int:
    """Lower the score by half a level, give or take half the `dither`."""
    return score - (STEP - dither) // 2 - int(np.int64(tossed & U64(dither - 1)))


@kernel
def _sum_of_squares(values: Floats) -> float:
    a = b = c = d = 0.0  # Four sums, so that an addition need not wait for the last.
    for value in values:
        a, b, c, d = b, c, d, a + value * value
    return a + b + c + d


@inlined
def _bucket_at(table: Singles | Floats, rows: Hashes, at: int) -> int:
    """For a loop over `rows`: it also starts to load a later row's bucket."""
    later = bucket_of(rows[min(U64(at) + _AHEAD, U64(len(rows) - 1))], len(table))
    prefetch(table, np.int64(later) * table.shape[1])
    return bucket_of(rows[at], len(table))  # type: ignore[return-value]


@bare_kernel
def _add_squares(
    table: Singles | Floats, side: int, per_square: float, rows: Hashes, values: Floats
) -> None:
    for at in range(U64(len(rows))):
        table[_bucket_at(table, rows, at), side] += values[at] ** 2 * per_square


@kernel
def _admit(
    table: Singles, to_shares: Floats, rows: Hashes, offered: Mask, bar: int, dither: int
) -> tuple[Places, Levels]:
    places, levels = np.empty(len(rows) + 1, np.uint32), np.empty(len(rows), np.uint8)
    to_a, to_b, last, count = to_shares[0], to_shares[-1], U64(table.shape[1] - 1), U64(0)
    least = _least_sums(bar + (STEP - dither) // 2, len(table))
    for first in range(0, len(rows), _AT_ONCE):
        # Most events fail a cheap test. Places are written always and kept sometimes, since a
        # branch here could not be predicted.
        hopeful = count
        for at in range(U64(first), U64(min(first + _AT_ONCE, len(rows)))):
            bucket, depth = _bucket_at(table, rows, at), U64(depth_of(coin(rows[at])))
            places[hopeful], shares = at, table[bucket, 0] * to_a + table[bucket, last] * to_b
            hopeful += U64(offered[at] & (shares >= least[depth]))
        for at in places[count:hopeful]:
            ours, tossed = bucket_of(rows[at], len(table)), coin(rows[at])
            score = _score(table[ours, 0] * to_a, table[ours, last] * to_b, len(table))
            level = max(0, (bar - _dithered(score, tossed, dither)) >> 8)
            places[count], levels[count] = at, level
            count += U64(level <= depth_of(tossed))
    return places[:count], levels[:count]


@kernel
def _reach(
    table: Singles,
    to_shares: Floats,
    usual: Floats,
    per_value: Floats,
    lines: Arrays,
    dither: int,
) -> Indices:
    keys, ends, codes, totals = lines
    reach, last = np.empty(len(keys), np.int32), len(to_shares) - 1
    crowded, own = usual.any(), 0.0
    for line in range(len(keys)):
        bucket, tossed = bucket_of(keys[line], len(table)), coin(keys[line])
        a, b = table[bucket, 0] * to_shares[0], table[bucket, last] * to_shares[last]
        if crowded:
            # Where rows outnumber buckets, a light or faded row would live on its neighbours'
            # weight. It keeps what its bucket has above the usual, or a multiple of its own.
            # Its lines of higher level do not count, since its coin decides whether they are here.
            if not line or (keys[line] ^ keys[line - 1]) > LEVEL:
                own = 0.0
            for at in range(U64(ends[line]), U64(ends[line + 1])):
                own += totals[at] ** 2 * per_value[np.uint32(codes[at] & 1)]
            a = min(a, max(a - 2 * usual[0] * to_shares[0], 16 * own))
            b = min(b, max(b - 2 * usual[last] * to_shares[last], 16 * own))
        score = _dithered(_score(a, b, len(table)), tossed, dither)
        reach[line] = score + STEP * (depth_of(tossed) + 1)
    return reach


@kernel
def raised_keys(keys: Hashes, reach: Indices, bar: int) -> Hashes:
    """Return the keys with the levels that `bar` asks for. Only those within reach make sense."""
    raised = np.empty_like(keys)
    for line, key in enumerate(keys):
        level = depth_of(coin(key)) + 1 + ((bar - reach[line]) >> 8)
        raised[line] = max(key, key & ~LEVEL | U64(min(max(level, 0), 63)))
    return raised


@kernel
def within_depth(keys: Hashes) -> bool:
    """Whether each line has a level that its row's coin allows."""
    for key in keys:  # noqa: SIM110 - Numba has no generator expressions.
        if np.int64(key & LEVEL) > depth_of(coin(key)):
            return False
    return True
