import numpy as np
import pytest

from singlq import solve
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.families.noise import NOISES, Noise


@pytest.mark.parametrize("name", BUILTIN_FAMILIES)
def test_each_family_knows_its_structure(name):
    family = BUILTIN_FAMILIES[name]
    for n in family.smallest, 2, 3, 10, 40:
        for seed in range(10):
            found = solve(family.instance(n, seed, "uniform")(0))
            assert (found.steps, found.codim) == family.exact(n)


@pytest.mark.parametrize("name", BUILTIN_FAMILIES)
@pytest.mark.parametrize("noise", NOISES)
def test_delta_scales_one_direction_that_the_seed_fixes(name, noise):
    def entries(seed, delta):
        problem = BUILTIN_FAMILIES[name].instance(4, seed, noise)(delta)
        return np.concatenate([problem.A, problem.B, problem.R], axis=None)

    direction = entries(0, 1.0) - entries(0, 0.0)
    np.testing.assert_allclose(entries(0, 0.25) - entries(0, 0.0), direction / 4, atol=1e-14)
    assert not np.allclose(entries(1, 1.0) - entries(1, 0.0), direction)


def test_the_noises():
    uniform, gaussian, spectral = (
        Noise(kind, np.random.default_rng(0))(200, 200, symmetric=True) for kind in NOISES
    )
    assert (uniform.min(), uniform.mean(), uniform.max()) == pytest.approx((0, 0.5, 1), abs=0.01)
    assert (gaussian.mean(), gaussian.std()) == pytest.approx((0, 1), abs=0.02)
    assert np.linalg.norm(spectral, 2) == pytest.approx(1)
    assert np.array_equal(uniform, uniform.T)
