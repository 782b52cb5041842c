"""Products by alternating cross interpolation, judged by their rate on seeded families."""

import numpy as np
import pytest
from support import assert_formula

import ttarray as tt
from benchmarks.loops import harmonics
from ttarray._train.alternating import alternating_product
from ttarray._train.products import elementwise, exact_product
from ttarray._train.rounding import distance


def factor(kind, n, rng):
    x, centre = tt.arange(n) / n, rng.random()
    if kind == "spiky":
        f = np.cos(9 * x + centre).compress()
        f[rng.integers(n, size=3)] = 1e3 * rng.standard_normal(3)
        return f
    return {
        "smooth": lambda: np.sin(rng.uniform(20, 200) * x * x + centre),
        "complex": lambda: np.exp(40j * (x - centre) ** 2),
        "peak": lambda: 1e-3 + np.exp(-(((x - centre) / 10 ** rng.uniform(-7, -2)) ** 2)),
        "step": lambda: (x > centre) * (1 + x) * 1e150,
    }[kind]()


@pytest.mark.parametrize("n", [2**30, 10**9 + 7])
@pytest.mark.parametrize("rtol", [1e-6, 1e-11])
def test_it_is_right_or_declines(n, rtol):
    kinds, declined = ["smooth", "complex", "peak", "step", "spiky"], 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        a, b = (factor(kind, n, rng).compress()._node.formed.train for kind in (kinds[seed % 5], kinds[seed // 5]))
        with tt.options(seed=seed):
            product = alternating_product([a, b], rtol)
        if product is None:
            declined += 1
            continue
        exact = exact_product(a, b, elementwise(a.dims))
        assert distance(exact, product) <= min(rtol * exact.norm, 10 * product.noise), seed
    assert declined <= 8


@pytest.mark.parametrize("rank", [48, 160])
def test_a_product_of_high_rank(rank):
    (a, at_a), (b, at_b) = (harmonics(rank, seed) for seed in (0, 1))
    product = (a * b).compress()
    assert max(product.ranks) == 2 * rank + 1 and product.error < 1e-12 * np.linalg.norm(product)
    assert_formula(product, lambda i: at_a(i) * at_b(i), 1e-11)


def test_a_rank_that_is_squared_is_left_to_the_sketch():
    a, b = (tt.random(2**30, 14, rng=seed)._node.formed.train for seed in (0, 1))
    assert alternating_product([a, b], 1e-10) is None
