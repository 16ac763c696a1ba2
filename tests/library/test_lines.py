"""The stored form of held rows, against a dictionary."""

from collections import defaultdict

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from smppca._arrays import owners
from smppca._sketch.lines import LEVEL, Lines

CODES = 6
# Few rows, so that they repeat, and from both ends of each half of the keys.
ROWS = st.sampled_from([0, 64, 2**40, 2**63 - 64, 2**63, 2**63 + 2**40, 2**64 - 64])
PIECES = st.lists(st.tuples(st.integers(0, CODES - 1), ROWS, st.integers(0, 2), st.floats(-9, 9)))


def batch(pieces):
    codes, rows, levels, values = (list(field) for field in zip(*pieces, (0,) * 4, strict=True))
    keys = np.array(rows, np.uint64) + np.array(levels, np.uint64)
    return np.array(codes, np.int32)[:-1], keys[:-1], np.array(values, float)[:-1]


def summed(batches):
    cells = defaultdict(float)
    for codes, keys, values in batches:
        for code, key, value in zip(codes, keys, values, strict=True):
            cells[key, code] += value
    return cells


def cells_of(lines):
    assert (lines.keys[1:] > lines.keys[:-1]).all()
    cells = summed([(lines.codes, lines.keys[owners(lines.ends)], lines.totals)])
    assert len(cells) == lines.pieces
    return cells


@given(st.lists(st.lists(PIECES, max_size=3), max_size=4))
def test_pieces_add_up_in_the_order_given(rounds):
    lines, every = Lines.none(), []
    for batches in ([batch(pieces) for pieces in each] for each in rounds):
        lines, every = lines.plus(batches, CODES), every + batches
        assert cells_of(lines) == summed(every)


@given(PIECES, st.randoms())
def test_lines_that_are_raised_to_one_level_become_one(pieces, random):
    lines = Lines.none().plus([batch(pieces)], CODES)
    kept = np.array([random.random() < 0.7 for _ in lines.keys], bool)
    keys = lines.keys & ~LEVEL | np.array([random.randrange(3) for _ in lines.keys], np.uint64)
    line = owners(lines.ends)
    expected = summed([[field[kept[line]] for field in (lines.codes, keys[line], lines.totals)]])
    assert cells_of(lines.raised(keys, kept, CODES)) == expected
