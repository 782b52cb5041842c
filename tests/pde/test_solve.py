import itertools
import math

import numpy as np
import pytest
from support import HUGE_LENGTHS, assert_formula, assert_matches, random_array

import ttarray as tt
from ttarray.calculus import derivative, laplacian
from ttarray.operators import diags, eye, kronsum
from ttarray.pde import solve

KINDS = ["dirichlet", "neumann", "periodic"]


def relative_error(u, exact):
    return np.linalg.norm(u.compress() - exact) / np.linalg.norm(exact + 0 * u)


def dense_solution(grid, f, potential, a):
    matrix = np.diag((potential + np.zeros(grid.shape)).ravel()) - laplacian(grid, diffusion=a).toarray()
    return np.linalg.lstsq(matrix, f.ravel(), 1e-12)[0].reshape(grid.shape)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 12, 37])
@pytest.mark.parametrize("potential", [0, 1e-3, 5, -70, 2 + 30j, "rough", "complex"])
@pytest.mark.parametrize("varies", [False, True])
def test_lines_against_dense(kind, n, potential, varies):
    grid, f = tt.Grid((0, 1), n, kind), random_array(n)
    f -= f.mean() * (potential == 0 and kind != "dirichlet")
    if isinstance(potential, str):
        potential = 40 * random_array(n, complex if potential == "complex" else float, seed=1)
    a = np.exp(random_array(n, seed=2)) if varies else 0.5
    assert_matches(solve(grid, f, potential=potential, diffusion=a), dense_solution(grid, f, potential, a), 1e-8)


@pytest.mark.parametrize("kinds", list(itertools.combinations_with_replacement(KINDS, 2)))
@pytest.mark.parametrize(
    ("shape", "layout", "potential", "varies"),
    [
        ((8, 12), "serial", 0, False),
        ((37, 1), "serial", 3, False),
        ((8, 8), "interleaved", 0, True),
        ((6, 8), "serial", "complex", False),
    ],
)
def test_planes_against_dense(kinds, shape, layout, potential, varies):
    grid, f = tt.Grid([(0, 1), (0, 2)], shape, kinds, layout=layout), random_array(shape)
    f -= f.mean() * (potential == 0)
    potential = 10 + 5 * random_array(shape, complex, seed=1) if potential == "complex" else potential
    a = 2 + np.tanh(random_array(shape, seed=2)) if varies else 2
    assert_matches(solve(grid, f, potential=potential, diffusion=a), dense_solution(grid, f, potential, a), 1e-8)


def test_helmholtz_on_a_plane():
    grid, f = tt.Grid((0, 1), (16, 16), "dirichlet"), random_array((16, 16))
    assert_matches(solve(grid, f, potential=-300), dense_solution(grid, f, -300, 1), 1e-8)


@pytest.mark.parametrize("n", [2**20, 2**30, *HUGE_LENGTHS])
def test_poisson_on_fine_lines(n):
    grid = tt.Grid((0, 1), n, "dirichlet")
    (x,), at = grid.coords, lambda i: (i + 1) / (n + 1)
    for u in (solve(grid, np.exp), tt.linalg.solve(-laplacian(grid), np.exp(x))):
        assert_formula(u, lambda i: np.expm1(1) * at(i) - np.expm1(at(i)), 1e-10)
    a = 2 + np.sin(3 * x)
    f = a * np.pi**2 * np.sin(np.pi * x) - 3 * np.pi * np.cos(3 * x) * np.cos(np.pi * x)
    for u in (solve(grid, f, diffusion=a), tt.linalg.solve(-laplacian(grid, diffusion=a), f)):
        assert_formula(u, lambda i: np.sin(np.pi * at(i)), 1e-10)


@pytest.mark.parametrize("kind", [*KINDS, "closed"])
@pytest.mark.parametrize("n", [2**40, 10**9 + 7])
def test_everything_at_once_on_a_fine_line(kind, n):
    grid = tt.Grid((0, 2 * np.pi), n, kind)
    (x,), boundary = grid.coords, {"periodic": 0, "neumann": (-1, 1)}.get(kind, 1)
    u, a, potential = np.exp(np.sin(x)), 2 + np.cos(x), 3 * np.cos(x) + 1j
    f = (potential - a * (np.cos(x) ** 2 - np.sin(x)) + np.sin(x) * np.cos(x)) * u
    result = solve(grid, f, potential=potential, diffusion=a, boundary=boundary)
    assert relative_error(result, u) < 1e-10 and result.error < 1e-9 * np.linalg.norm(u)


@pytest.mark.parametrize("potential", [1e-9, 1e4, 1e16, -1e6])
def test_layers_and_waves(potential):
    n = 2**40
    grid, k = tt.Grid((0, 1), n, "dirichlet"), np.emath.sqrt(potential)
    u = solve(grid, 0, potential=potential, boundary=(1, 0))
    assert_formula(
        u,
        lambda i: (np.exp(-k * (x := (i + 1) / (n + 1))) * np.expm1(-2 * k * (1 - x)) / np.expm1(-2 * k)).real,
        1e-8,
        [10**4],
    )


def test_a_jump_in_the_diffusion():
    n = 2**40
    u = solve(tt.Grid((0, 1), n, "dirichlet"), 0, diffusion=lambda x: np.where(x < 0.5, 1, 9), boundary=(0, 10))
    assert_formula(u, lambda i: np.interp((i + 1) / (n + 1), [0, 0.5, 1], [0, 9, 10]))


@pytest.mark.parametrize("kinds", [("dirichlet", "neumann"), ("neumann", "neumann"), ("closed", "dirichlet")])
@pytest.mark.parametrize("varies", [False, True])
def test_boundary_values_on_a_plane_have_second_order(kinds, varies):
    def exact(x, y):
        return np.exp(x) * np.cos(y)

    slopes = [(lambda x, y: -exact(x, y), exact), (0, lambda x, y: -np.exp(x) * np.sin(y))]
    boundary, errors = [slopes[k] if kind == "neumann" else exact for k, kind in enumerate(kinds)], []
    for n in (16, 32):
        grid = tt.Grid((0, 1), (n, n), kinds)
        x, y = grid.coords
        u = solve(grid, -exact(x, y) * varies, diffusion=2 + x if varies else 2, boundary=boundary, rtol=1e-7)
        errors.append(relative_error(u, exact(x, y) - exact(x, y).mean() * (kinds[0] == "neumann")))
    assert 1.8 < np.log2(errors[0] / errors[1]) < 2.4 and errors[1] < 1e-3


def test_poisson_on_a_fine_plane():
    n = 2**20
    grid = tt.Grid((0, 1), (n, n), "dirichlet")
    u, odd = tt.linalg.solve(-laplacian(grid), tt.ones(grid.shape)), np.arange(1, 400, 2) * np.pi
    for i, j in [(n // 2, n // 2), (n // 7, n // 3), (50, n // 20)]:
        x, y = (i + 1) / (n + 1), (j + 1) / (n + 1)
        series = x * (1 - x) / 2 - np.sum(4 * np.sin(odd * x) / odd**3 * np.cosh(odd * (y - 0.5)) / np.cosh(odd / 2))
        assert abs(u[i, j] - series) < 1e-11


@pytest.mark.parametrize(("n", "varies", "rtol"), [(2**20, False, 1e-9), (2**12, True, 1e-6)])
def test_coefficients_on_a_fine_plane(n, varies, rtol):
    grid = tt.Grid((0, 1), (n, n), ["dirichlet", "periodic"])
    x, y = grid.coords
    u, a, potential = np.exp(x) * np.sin(2 * np.pi * y), 2 + x if varies else 2, 9 * x * np.cos(2 * np.pi * y)
    f, faces = (potential - a * (1 - 4 * np.pi**2) - varies) * u, lambda x, y: np.exp(x) * np.sin(2 * np.pi * y)
    assert relative_error(solve(grid, f, potential=potential, diffusion=a, boundary=faces, rtol=rtol), u) < rtol


@pytest.mark.parametrize(("ndim", "n"), [(3, 2**12), (6, 2**5)])
def test_more_dimensions(ndim, n):
    grid = tt.Grid((0, 1), (n,) * ndim, "dirichlet")
    arches = [x * (1 - x) for x in grid.coords]  # for which the stencil is exact
    f = sum(2 * math.prod(arches[:k] + arches[k + 1 :]) for k in range(ndim))
    assert relative_error(solve(grid, f, rtol=1e-9), math.prod(arches)) < 1e-9


def test_the_solvers_see_through_sums_and_kronecker_products():
    line = tt.Grid((0, np.pi), 2**30, "dirichlet")
    grid = tt.Grid((0, np.pi), (2**30, 2**30), "dirichlet")
    u = np.sin(grid.coords[0]) * np.sin(2 * grid.coords[1])
    for A, value in [
        (kronsum(laplacian(line), 3 * laplacian(line)), -7),
        (derivative(grid, 2) + derivative(grid, 2, axis=1) / 4 - eye(2**60), -3),
        (2j * (diags(tt.ones(2**60)) - laplacian(grid)), 12j),
    ]:
        assert relative_error(tt.linalg.solve(A, u, rtol=1e-7), u / value) < 1e-7


@pytest.mark.parametrize("shape", [2**30, (2**10, 2**10)])
@pytest.mark.parametrize("kind", ["neumann", "periodic"])
def test_singular_problems_are_named(shape, kind):
    grid = tt.Grid((0, 1), shape, kind)
    with pytest.raises(np.linalg.LinAlgError, match=r"singular.*mean is 1;"):
        solve(grid, 1)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        tt.linalg.solve(laplacian(grid), tt.ones(shape))


def test_fluxes_must_balance_the_source():
    grid = tt.Grid((0, 1), 2**30, "neumann")
    assert_formula(solve(grid, -2, boundary=(0, 2)), lambda i: ((i + 0.5) / 2**30) ** 2 - 1 / 3)
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        solve(grid, -2, boundary=2)


def test_a_resonance_is_named():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        solve(tt.Grid((0, np.pi), 2**40, "dirichlet"), 1, potential=-9)
    with pytest.warns(tt.AccuracyWarning, match="resonance"):
        solve(tt.Grid((0, np.pi), 2**40, "dirichlet"), 1, potential=-9 + 1e-9)


def test_it_says_where_it_falls_short():
    plane = tt.Grid((0, 1), (2**30, 2**30), "dirichlet")
    with pytest.raises(tt.TooLargeError, match=r"more detail.*loosen rtol"):
        solve(plane, 1, potential=lambda x, y: -1e7 * (1 + x * y))
    with pytest.warns(tt.AccuracyWarning, match="max_rank=3"):
        assert max(solve(plane, 1, diffusion=lambda x, y: 1 + x * y, rtol=1e-6, max_rank=3).ranks) == 3
    with pytest.warns(tt.AccuracyWarning, match="span too much"):
        solve(
            tt.Grid((0, 1), 2**30, "dirichlet"),
            1,
            diffusion=lambda x: np.where(x < 0.5, 1, 1e12),
            velocity=1,
            boundary=(1, 2),
        )
    with tt.options(max_rank=2), pytest.warns(tt.AccuracyWarning, match="max_rank"):
        solve(tt.Grid((0, 1), 2**20, "dirichlet"), 1)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"diffusion": -1}, ValueError, "positive"),
        ({"potential": np.nan}, ValueError, "finite"),
        ({"potential": np.ones(3)}, ValueError, "does not fit"),
        ({"boundary": [1, 2, 3]}, ValueError, "for each axis"),
        ({"boundary": np.ones(5)}, ValueError, "do not fit"),
        ({"velocity": [1, 2]}, ValueError, "a list of 1"),
        ({"velocity": np.inf}, ValueError, "finite"),
        ({"diffusion": -1 + 1j}, ValueError, "positive real part"),
        ({"rtol": -1}, ValueError, "rtol"),
    ],
)
def test_bad_arguments(keywords, error, message):
    with pytest.raises(error, match=message):
        solve(tt.Grid((0, 1), 16, "dirichlet"), 1, **keywords)


def test_grids_that_will_not_do():
    with pytest.raises(ValueError, match="no boundary"):
        solve(tt.Grid((0, 1), 16), 0, boundary=1)
    with pytest.raises(ValueError, match="evenly"):
        solve(tt.Grid((0, 1), 16, "lobatto"), 1)
