import math

import numpy as np
import pytest

from streamapt.model.floats import exp2, log1p
from streamapt.model.likelihood import log2_rising


def test_exp2_agrees_with_the_c_library():
    for x in np.random.default_rng(0).uniform(-1000, 1000, 2000):
        assert exp2(x) == pytest.approx(2.0**x, rel=2e-14, abs=0)


def test_log1p_agrees_with_the_c_library():
    rng = np.random.default_rng(0)
    for x in [0.0, *rng.uniform(0, 4, 1000), *10 ** rng.uniform(-300, 300, 1000)]:
        assert log1p(x) == pytest.approx(math.log1p(x), rel=1e-15, abs=0)


@pytest.mark.parametrize("shape", [1e-100, 0.05, 1.0, 39.9, 40.0, 5e3, 1e12, 1e300, math.inf])
@pytest.mark.parametrize("n", [0, 1, 2, 50, 20_000])
def test_the_rising_factorial_is_its_product(shape, n):
    product = math.fsum(math.log1p(k / shape) for k in range(n)) / math.log(2)
    assert log2_rising(shape, n) == pytest.approx(product, rel=1e-14, abs=1e-11)
