"""Past a stated limit, the refusal comes before any large allocation."""

import tracemalloc

import numpy as np
import pytest

import kinkframe as kf
from tests.support import TAX, incomes

SAMPLE = kf.Sample.from_values(incomes(100_000))


def fit(**settings):
    return kf.BunchingDesign(TAX, **settings).fit(SAMPLE)


@pytest.mark.parametrize(
    ("work", "limit"),
    [
        (lambda: kf.Bootstrap(10**9), "100,?000"),
        (lambda: kf.Polynomial(degree=10**6), "30"),
        (lambda: kf.AnalyticSieve(degree=10**6), "30"),
        (lambda: kf.SieveFit(bins=10**9), "2,?000"),
        (lambda: fit(estimator=kf.ExcessMass(1e-6)), "20,000"),
        (lambda: SAMPLE.tally(np.arange(200_000)), "100,000"),
        (
            lambda: fit(
                estimator=kf.ExcessMass(20, (20_010, 80_010)), inference=kf.Bootstrap(100_000)
            ),
            "50,000,000",
        ),
    ],
)
def test_a_refusal_is_cheap(work, limit):
    tracemalloc.start()
    try:
        with pytest.raises(kf.KinkframeError, match=limit):
            work()
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
