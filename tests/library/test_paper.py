"""The paper's trends, on small forms of the experiments that `make reproduce` runs."""

import numpy as np
import pytest

from benchmarks.reproduce import experiments
from tests import datasets


def test_rescaling_more_than_halves_the_squared_error():
    truth, *estimates = experiments.dot_products(1000)
    plain, rescaled = (np.mean((found - truth) ** 2) for found in estimates)
    assert (plain, rescaled) == pytest.approx((0.129, 0.053), rel=0.2)


def test_the_gain_grows_as_the_cone_narrows():
    wide, middle, narrow = (np.array(experiments.cone(angle, 3, 80)) for angle in (120, 40, 10))
    assert (narrow > 2 * middle).all()
    assert (middle > wide).all()
    assert (wide > 0.9).all()


def test_the_error_collapses_near_nr_log_n_samples():
    few, enough = experiments.phase_transition(500, [0.03, 2], 3)
    assert few > 5 * enough
    assert enough < 0.05


def test_separate_pcas_miss_the_product():
    errors = experiments.separate_pcas(300)
    assert errors["AᵣᵀBᵣ"] > 0.99
    assert errors["SMP-PCA"] < 1.5 * errors["optimal"]


@pytest.mark.parametrize("name", ["sift", "nips"])
def test_the_error_falls_with_k_and_lies_between_the_two_others(name):
    plain, ours, two_passes = experiments.error_against_size(
        datasets.load(name), [64, 512], 5
    ).values()
    assert ours[1] < ours[0]
    assert (two_passes < ours).all()
    assert (ours < plain).all()
