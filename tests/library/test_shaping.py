"""Shaped questions, against the same shaping done on dense arrays."""

import numpy as np
import pytest

from smppca import Summary
from smppca.errors import InvalidQuery, UnknownColumn
from tests.library.examples import in_batches, matrices_of, product, random_log, topic_log

SHAPINGS = [
    {"weighting": "binary"},
    {"weighting": "log", "unit_rows": True},
    {"idf": True},
    {"count_power": 0.5, "weighting": "binary"},
    {"scale": True, "weighting": "log"},
    {"min_count": 25, "unit_rows": True},
    {"leave_out": [1, "2"], "keep_a": range(12), "unit_rows": True, "idf": True},
]


def shaped(dense, keep, center, weighting="none", min_count=0, leave_out=(), **asked):
    """Return the shaped matrix, and the ids of its columns."""
    counts = np.count_nonzero(dense, axis=0)
    barred = [int(each) for each in leave_out]
    ids = [at for at in keep if counts[at] >= min_count and at not in barred]
    cells, counts = dense[:, ids], counts[ids]
    if weighting != "none":
        cells = np.sign(cells) * (np.log1p(abs(cells)) if weighting == "log" else 1)
    if asked.get("unit_rows"):
        cells = cells / np.linalg.norm(cells, axis=1, keepdims=True).clip(1e-300)
    if asked.get("idf"):
        cells = cells * np.log1p(len(cells) / counts)
    cells = cells / counts ** asked.get("count_power", 0)
    cells = cells - center * cells.mean(axis=0)
    return cells / np.linalg.norm(cells, axis=0) if asked.get("scale") else cells, ids


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("shaping", SHAPINGS, ids=str)
def test_every_question_is_shaped_alike_while_exact(shaping, center):
    matrix, rows, cols, values = random_log(4000)
    log = matrix, rows, cols, abs(values) + 1
    summary, dense = in_batches(log, 1000, center=center), matrices_of(log, 30)
    (a, a_ids), (b, b_ids) = (
        shaped(each, shaping.get(keep, range(30)), center, **shaping)
        for each, keep in zip(dense, ("keep_a", "keep_b"), strict=True)
    )
    truth, close = a.T @ b, {"rtol": 1e-6, "atol": 1e-6 * abs(a.T @ b).max()}

    factors = summary.factors(4, **shaping)
    u, values, vt = np.linalg.svd(truth)
    assert (factors.to_frame().index.tolist(), factors.exact) == (a_ids, True)
    np.testing.assert_allclose(product(factors), u[:, :4] * values[:4] @ vt[:4], **close)
    entries = summary.estimate([a_ids[1]] * len(b_ids), b_ids, **shaping)
    np.testing.assert_allclose(entries.values, truth[1], **close)
    best = summary.related("B", b_ids[0], 3, **shaping)
    np.testing.assert_allclose(best.values, np.sort(truth[:, 0])[:-4:-1], **close)
    coordinates = summary.transform(dense[0][:9], 4, **shaping)
    np.testing.assert_allclose(coordinates, a[:9] @ factors.u, atol=1e-9)


def test_weightings_go_by_totals_with_their_signs():
    log = random_log(4000)
    a, b = (np.sign(each) * np.log1p(abs(each)) for each in matrices_of(log, 30))
    values = in_batches(log, 500).factors(3, weighting="log").singular_values
    np.testing.assert_allclose(values, np.linalg.svdvals(a.T @ b)[:3])


@pytest.mark.parametrize(("weighting", "at_most"), [("log", 1.1), ("binary", 1.4)])
def test_held_rows_weigh_a_log_whose_cells_repeat(weighting, at_most):
    log = topic_log(600_000, rows=6000, cols=150)
    dense = matrices_of(log, 150)
    a, b = (shaped(each, range(150), False, weighting)[0] for each in dense)
    truth, quarter = a.T @ b, np.count_nonzero(dense) // 4
    summary = in_batches(log, 50_000, exact_cells=quarter)
    factors = summary.factors(2, weighting=weighting)
    assert not factors.exact
    assert np.linalg.norm(truth - product(factors), 2) <= at_most * np.linalg.svdvals(truth)[2]


def test_affinity_puts_a_steady_partner_before_a_chance_one_and_a_popular_one():
    summary = Summary(symmetric=True)
    rows = {"tea": range(40), "milk": range(10, 50), "once": [0], "bag": range(2000)}
    for col, ours in rows.items():
        summary.update("A", list(ours), [col] * len(ours))
    summary.update("A", [0, 0], ["tea", "once"], [9, 9])
    assert summary.related("A", "tea", scale=True).ids[0] == "once"
    assert summary.related("A", "tea", leave_out="once").ids[0] == "bag"
    assert summary.related("A", "tea", ranking="affinity").ids[0] == "milk"


def test_a_column_that_cannot_be_asked_for_is_explained():
    summary = Summary()
    summary.update(["A", "A", "B"], [1, 1, 1], ["green tea", "coffee", "advert"])
    with pytest.raises(UnknownColumn, match=r"did you mean 'green tea'\?"):
        summary.related("A", "Gren tea")
    with pytest.raises(UnknownColumn, match="but B has"):
        summary.estimate(["advert"], ["advert"])
    with pytest.raises(InvalidQuery, match="leaves out the column 'coffee'"):
        summary.related("A", "coffee", leave_out=["coffee"])
    with pytest.raises(InvalidQuery, match="weighting must be one of"):
        summary.factors(1, weighting="tfidf")


@pytest.mark.parametrize("held_cells", [0, 500])
def test_idf_is_called_rough_where_only_sketches_tell_the_rows(held_cells):
    summary = Summary(16, exact_cells=500, held_cells=held_cells, symmetric=True)
    summary.update("A", range(3000), np.arange(3000) % 5)
    rough = any("idf is rough" in each for each in summary.factors(1, idf=True).warnings)
    assert rough == (not held_cells)
