"""A budget holds whatever arrives, and the answers say what it cost."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smppca import Summary
from smppca.errors import InvalidSetting, UnknownColumn
from tests.library.examples import (
    in_batches,
    matrices_of,
    planted,
    random_log,
    snapshot_bytes,
    summary_of,
    topic_log,
)


def flood(kind, count, step):
    fresh, same = np.arange(count) + 10**6 * step, np.zeros(count, int)
    matrix = np.where(fresh % 2, "A", "B")
    match kind:
        case "new columns":
            return matrix, fresh // 4, fresh, same + 1.0
        case "long ids":
            return matrix[:300], fresh[:300], [f"{at:x>1000}" for at in fresh[:300]], same[:300] + 1
        case "one row":
            return matrix, same, fresh, same + 1e50
        case "one column":
            return matrix, fresh, same, fresh % 3 - 1.0
        case "zeros":
            return matrix, fresh, fresh % 1000, same + 0.0
    return random_log(count, step, rows=10**4, cols=10**4)


FLOODS = st.sampled_from(["new columns", "long ids", "one row", "one column", "zeros", "skewed"])


@settings(max_examples=30)
@given(
    st.sampled_from([32 << 10, 300 << 10]),
    st.booleans(),
    st.lists(st.tuples(FLOODS, st.sampled_from([2, 700, 20_000]), st.booleans()), max_size=8),
)
def test_the_summary_never_passes_its_budget(budget, center, floods):
    summary, events = Summary(budget=budget, center=center), 0
    for step, (kind, count, by_merge) in enumerate([("skewed", 50, False), *floods]):
        log, target = flood(kind, count, step), Summary(budget=budget, center=center)
        (target if by_merge else summary).update(*log)
        if by_merge:
            summary.merge(target)
        events += len(log[0])
        assert summary.memory_bytes <= budget
    encoded = snapshot_bytes(summary)
    assert len(encoded) <= budget + 10_000
    factors = Summary.load(io.BytesIO(encoded)).factors(1)
    assert factors.events == events
    assert np.isfinite([*factors.singular_values, factors.noise]).all()


@pytest.mark.parametrize("center", [False, True])
def test_it_is_exact_while_everything_fits(center):
    a, b = planted()
    factors = summary_of(a, b, budget="8MiB", center=center).factors(3)
    a, b = (m - center * m.mean(axis=0) for m in (a, b))
    np.testing.assert_allclose(factors.singular_values, np.linalg.svdvals(a.T @ b)[:3])
    assert (factors.exact, factors.warnings, str(factors.kept)) == (True, [], "every cell")


@pytest.mark.parametrize("center", [False, True])
def test_topics_are_found_among_ever_new_columns(center):
    matrix, rows, cols, values = topic_log(300_000)
    passing = np.arange(len(cols)) % 3 == 0
    a, b = matrices_of([field[~passing] for field in (matrix, rows, cols, values)], 300)
    log = matrix, rows, np.where(passing, 1000 + np.arange(len(cols)), cols), values
    summary = in_batches(log, 4000, budget="1MiB", center=center)
    factors = summary.factors(3)
    u, values, _ = np.linalg.svd((a - center * a.mean(axis=0)).T @ (b - center * b.mean(axis=0)))
    assert factors.a_ids[:300] == [str(col) for col in range(300)]
    assert (((factors.u[:300].T @ u[:, :3]) ** 2).sum(axis=0) > 0.95).all()
    assert (np.abs(factors.singular_values - values[:3]) < 2 * factors.noise).all()
    assert 0 <= factors.kept.forgotten_columns + sum(summary.columns) - 100_600 < 20  # Returns.
    assert any(f"{factors.kept.forgotten_columns:,} faint columns" in w for w in factors.warnings)


def test_a_forgotten_column_comes_back_even_behind_a_long_history():
    summary = Summary(symmetric=True, budget="64KiB")
    summary.update("A", [0], ["late"])
    summary.update("A", np.arange(100_000), np.arange(100_000) % 1000)
    with pytest.raises(UnknownColumn, match="forgotten"):
        summary.estimate(["late"], ["late"])
    for step in range(20):
        passing = [f"passing {step} {at}" for at in range(500)]
        summary.update("A", np.arange(510) + 1000 * step, passing + ["late"] * 10)
    assert summary.find_columns("A", "late") == ["late"]


def test_rows_can_be_given_unit_length_when_no_cell_is_held():
    summary = Summary(budget=32_768, symmetric=True)
    summary.update("A", range(5000), [1] * 5000, np.zeros(5000))
    assert summary.kept.held_cells == 0
    assert summary.factors(1, unit_rows=True).singular_values[0] == 0


def test_columns_without_a_held_cell_make_no_correlation_of_their_own():
    rng = np.random.default_rng(0)
    cells = np.unique(rng.integers(30_000 * 500, size=8000))
    rows, cols = (
        np.concatenate((cells // 500, range(30_000))),
        np.append(cells % 500, [-1] * 30_000),
    )
    values = []
    for limit in {}, {"budget": 150_000}:
        summary = Summary(symmetric=True, center=True, **limit)
        summary.update("A", rows, cols)
        factors = summary.factors(1, scale=True, leave_out=[-1])
        values.append(factors.singular_values[0])
    assert abs(values[1] - values[0]) < 1.5 * factors.noise
    assert factors.reliable_rank == 0


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("rows", [3000, 30_000])
def test_a_large_mean_goes_though_the_rows_are_too_many_to_list(rows, scale):
    rng = np.random.default_rng(0)
    matrix = 1000 + rng.standard_normal((rows, 4)) + rng.standard_normal((rows, 1))
    summary = Summary(symmetric=True, center=True, budget=300_000)
    summary.update_matrix("A", matrix)
    factors = summary.factors(2, scale=scale)
    product = np.corrcoef(matrix.T) if scale else np.cov(matrix.T) * (rows - 1)
    expected = np.linalg.svdvals(product)[:2]
    assert factors.exact == (rows == 3000)
    assert factors.noise < 0.1 * expected[0]
    np.testing.assert_allclose(factors.singular_values, expected, 1e-9, 2 * factors.noise)


def test_the_digest_is_free_of_order_and_notices_one_event():
    log = random_log(20_000, rows=5000, cols=5000)
    backward = [field[::-1] for field in log]
    halves = [in_batches([f[part::2] for f in log], 999, budget="64KiB") for part in (0, 1)]
    halves[0].merge(halves[1])
    digest = in_batches(log, 3000, budget="64KiB").digest()
    assert in_batches(backward, 700, budget="64KiB").digest() == halves[0].digest() == digest
    one_lost_one_twice = [np.append(field[1:], field[-1]) for field in log]
    assert in_batches(one_lost_one_twice, 3000, budget="64KiB").digest() != digest


@pytest.mark.parametrize(
    "options",
    [{"budget": 100}, {"budget": "lots"}, {"budget": "1MB", "held_cells": 0},
     {"budget": "1MB", "exact_cells": 0}],
)  # fmt: skip
def test_a_budget_that_cannot_work_is_refused(options):
    with pytest.raises(InvalidSetting, match="budget"):
        Summary(**options)
