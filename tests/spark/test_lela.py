import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from smppca.errors import EmptyMatrix, InvalidEvent, InvalidQuery
from smppca.spark import lela
from tests import datasets

SCHEMA = "matrix string, row int, col int"


def test_retail_is_near_the_best_that_scipy_finds(spark, retail_file):
    retail = datasets.load("retail")
    factors = lela(spark.read.parquet(retail_file), 5, partitions=3)
    assert factors.events == 397_924
    assert retail.error(factors) < 1.1 * retail.optimal


def test_with_every_entry_sampled_it_is_the_svd(spark):
    random = np.random.default_rng(0)
    # Cells repeat, and some parts get none of the three rows.
    fields = random.integers(3, size=200), random.integers(12, size=200), random.normal(size=200)
    events = pd.DataFrame(dict(zip(("row", "col", "value"), fields, strict=True)))
    factors = lela(spark.createDataFrame(events), 3, symmetric=True, samples=144, partitions=4)
    a = sparse.coo_array((events.value, (events.row, events.col))).toarray()
    a = a[:, list(map(int, factors.a_ids))]
    fit = (factors.u * factors.singular_values) @ factors.v.T
    np.testing.assert_allclose(fit, a.T @ a, atol=1e-3)


@pytest.mark.parametrize(
    ("rows", "rank", "error", "message"),
    [
        ([("A", 1, 1)], 1, EmptyMatrix, "no event of B"),
        ([("A", 1, None)], 1, InvalidEvent, "col is missing"),
        ([("A", 1, 1), ("B", 1, 1)], 0, InvalidQuery, "rank must be"),
    ],
)
def test_refusals(spark, rows, rank, error, message):
    with pytest.raises(error, match=message):
        lela(spark.createDataFrame(rows, SCHEMA), rank, partitions=1)
