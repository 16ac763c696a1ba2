import io

import numpy as np
import pytest

from smppca import Summary
from smppca.errors import InvalidEvent
from tests.library.examples import planted, product, random_log, snapshot_bytes

DAY = 86_400
START = 1_600_000_000

thinned = pytest.mark.parametrize(
    "settings", [{"exact_cells": 10_000}, {"budget": 200_000}], ids=["held", "budget"]
)


def timed_log(days):
    log = random_log(6000)
    return (*log, START + np.random.default_rng(1).uniform(0, days * DAY, 6000))


@pytest.mark.parametrize("exact_cells", [0, 300, 10**6])
@pytest.mark.parametrize("days", [20, 700])
def test_it_equals_the_summary_of_decayed_values_in_any_order(exact_cells, days):
    *ids, values, times = log = timed_log(days)
    settings = {"sketch_size": 64, "exact_cells": exact_cells, "held_cells": 0}
    plain = Summary(**settings)
    plain.update(*ids, values * 0.5 ** ((times.max() - times) / (7 * DAY)))

    old, new = Summary(**settings, half_life="7d"), Summary(**settings, half_life="7d")
    oldest_first = np.array_split(np.argsort(times), 6)
    for summary, parts in (old, oldest_first[:3]), (new, oldest_first[:2:-1]):
        for part in parts:
            summary.update(*(field[part] for field in log))
    expected = plain.factors(3, "direct")
    for first, second in (old, new), (new, old):
        both = Summary.load(io.BytesIO(snapshot_bytes(first)))
        both.merge(second)
        found = both.factors(3, "direct")
        np.testing.assert_allclose(
            product(found), product(expected), atol=1e-5 * found.singular_values[0]
        )
        assert found.as_of == times.max()


def test_it_matches_the_exact_product_of_decayed_matrices():
    matrix, rows, cols, values, times = log = timed_log(60)
    summary = Summary(half_life="7d")
    summary.update(*log)
    both = np.zeros((2, 200, 30))
    np.add.at(
        both, ((matrix == "B") * 1, rows, cols), values * 0.5 ** ((times.max() - times) / (7 * DAY))
    )
    expected = np.linalg.svdvals(both[0].T @ both[1])[:5]
    np.testing.assert_allclose(summary.factors(5, "direct").singular_values, expected)


@pytest.mark.parametrize("exact_cells", [0, 10**6])
def test_it_follows_a_change_of_topics(exact_cells):
    def agreement(**settings):
        summary = Summary(exact_cells=exact_cells, **settings)
        for week, strength in (0, 5), (8, 1):
            pair = planted(rank=1, seed=week)
            for name, block in zip("AB", pair, strict=True):
                rows, cols = np.indices(block.shape).reshape(2, -1)
                when = np.full(block.size, START + week * 7 * DAY)
                summary.update(name, rows, cols, strength * block.ravel(), when)
        return abs(summary.factors(1).u[:, 0] @ np.linalg.svd(pair[0].T @ pair[1])[0][:, 0])

    assert agreement(half_life="7d") > 0.99
    assert agreement() < 0.5


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("idle", [500, 525, 1030, 1060])
@pytest.mark.parametrize(
    "settings", [{}, {"exact_cells": 2000}, {"exact_cells": 0}, {"budget": 150_000}], ids=str
)
def test_columns_that_fade_to_the_least_floats_spoil_no_answer(settings, idle):
    """Their squares get there after about 500 half-lives, and their values after 1,000."""
    summary, recent = Summary(256, half_life=DAY, **settings), Summary()
    matrix, rows, cols, _ = random_log(8000, rows=1000, cols=12)
    summary.update(matrix, rows, cols + 100, times=np.full(8000, START))
    summary.update(matrix, rows + 500, cols, times=np.full(8000, START + idle * DAY))
    recent.update(matrix, rows + 500, cols)
    for shaping in {}, {"scale": True}:
        found, exact = summary.factors(1, **shaping), recent.factors(1, **shaping)
        gap = abs(found.singular_values[0] - exact.singular_values[0])
        assert gap <= 2 * found.noise + 1e-9 * exact.singular_values[0] < exact.singular_values[0]
    assert np.isfinite(summary.related("A", 1).scores).all()
    assert np.isfinite(summary.recommend([1, 101]).scores).all()


@thinned
def test_the_unit_of_one_matrix_does_not_make_the_other_look_faded(settings):
    matrix, rows, cols, _ = random_log(30_000, rows=3000, cols=30)
    values = []
    for unit in 1, 2.0**40:
        summary = Summary(64, half_life=DAY, **settings)
        summary.update(matrix, rows, cols, np.where(matrix == "A", unit, 1), np.full(30_000, START))
        assert summary.kept.thinned_cells
        values.append(summary.factors(1).singular_values[0] / unit)
    assert values[1] == pytest.approx(values[0], rel=1e-3)


@thinned
def test_one_wild_value_does_not_make_the_others_look_faded(settings):
    summary, exact = Summary(64, half_life=DAY, **settings), Summary()
    summary.update("A", ["sensor"], ["broken"], [3e38], [START])
    log = random_log(30_000, rows=3000, cols=30)[:3]
    summary.update(*log, None, np.full(30_000, START))
    exact.update(*log)
    found = summary.factors(1, leave_out=["broken"]).singular_values
    assert found == pytest.approx(exact.factors(1).singular_values, rel=0.1)
    assert summary.kept.held_cells > 5000


@thinned
def test_the_noise_stays_put_while_rows_and_columns_come_and_go(settings):
    summary, rng = Summary(16, half_life=DAY, symmetric=True, **settings), np.random.default_rng(0)
    noises = []
    for day in range(400):
        rows, cols = rng.integers(300, size=1200) + 300 * day, rng.integers(12, size=1200)
        summary.update("A", rows, cols + 12 * (day // 4), None, np.full(1200, START + day * DAY))
        if day % 40 == 39:
            factors = summary.factors(1)
            noises.append(factors.noise / factors.singular_values[0])
    assert np.mean(noises[-3:]) < 1.5 * np.mean(noises[1:4]) < 0.03
    if "budget" in settings:
        assert summary.columns[0] < 12 * 50 // 4


def test_an_answer_that_would_count_dropped_cells_is_not_called_exact():
    summary = Summary(half_life=DAY, symmetric=True, budget=200_000)
    for step in range(40):
        times = [START + 50 * step * DAY] * 1000
        summary.update("A", np.arange(1000) + 1000 * step, [1] * 1000, None, times)
    plain, binary = summary.factors(1), summary.factors(1, weighting="binary")
    assert (plain.exact, plain.singular_values[0]) == (True, pytest.approx(1000))
    assert not binary.exact
    assert any("long faded" in each for each in binary.warnings)


def test_a_billion_half_lives_do_not_overflow():
    summary = Summary(half_life=1)
    for when in 0, 1e9, 1e9 + 1, 5:
        summary.update(["A", "B"], [1, 1], [1, 1], [1e100, 1e100], [when, when])
    assert summary.factors(1).singular_values[0] == pytest.approx(1.5e100**2)


@pytest.mark.parametrize("wild", [4_000_000_000, 253402300800, 1e300, "9999-12-31", "soon"])
def test_a_wild_time_is_refused_and_wipes_nothing(wild):
    summary = Summary(half_life="1h")
    summary.update(["A", "B"], [1, 1], [1, 1])
    before = summary.digest()
    with pytest.raises(InvalidEvent, match="time must be"):
        summary.update("A", [1], [1], [1], [wild])
    assert summary.digest() == before


def test_one_event_dated_far_ahead_brings_a_notice():
    summary = Summary(half_life="7d")
    summary.update(*timed_log(60))
    assert not any("--until" in warning for warning in summary.factors(1).warnings)
    summary.update("A", [1], [1])
    restored = Summary.load(io.BytesIO(snapshot_bytes(summary)))
    (notice,) = (warning for warning in restored.factors(1).warnings if "aged" in warning)
    assert "1 of the events is dated" in notice
    assert "--until 2020-11-12T" in notice
