import numpy as np
import pytest
from scipy.integrate import odeint

from rtlfp.errors import InputError
from rtlfp.methods.recurrence.compute.embedding import estimate_embedding, first_minimum, mutual_information


def noise(length=20_000):
    return np.random.default_rng(0).normal(size=length)


@pytest.fixture(scope="module")
def lorenz():
    """The x coordinate, every 0.01 time units."""

    def flow(state, _):
        x, y, z = state
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    return odeint(flow, [1, 1, 1], 0.01 * np.arange(22_000))[2000:, 0]


@pytest.mark.parametrize("noise_share", [0, 0.03])
def test_lorenz_has_its_usual_delay_and_dimension(lorenz, noise_share):
    found = estimate_embedding(lorenz + noise_share * lorenz.std() * noise())
    assert 15 <= found.delay <= 20
    assert found.dim == 3


def test_damage_scale_and_dead_channels_do_not_matter(lorenz):
    damaged = 1e-6 * lorenz + 5
    damaged[3000:3500], damaged[9000] = np.nan, np.inf
    found = estimate_embedding(np.column_stack([np.zeros(len(lorenz)), damaged]))
    assert 15 <= found.delay <= 20
    assert found.dim == 3


def test_a_sine_needs_a_quarter_period_and_a_plane():
    found = estimate_embedding(np.sin(2 * np.pi * np.arange(10_000) / 48.3))
    assert (found.delay, found.dim) == (pytest.approx(12, abs=1), 2)


def test_white_noise_has_no_dimension():
    assert estimate_embedding(noise()).dim is None


def test_information_is_that_of_a_gaussian_pair():
    x = np.convolve(noise(200_000), np.ones(4), "valid")  # correlations 0.75, 0.5, 0.25, 0
    expected = -0.5 * np.log2(1 - np.array([0.75, 0.5, 0.25, 0]) ** 2)
    np.testing.assert_allclose(mutual_information(x, 4)[1:], expected, atol=0.02)


def test_jitter_is_no_minimum_and_a_steady_fall_has_an_answer():
    curve = np.abs(np.arange(60) - 30.0)
    curve[12] -= 1.5
    assert first_minimum(curve) == 30
    assert first_minimum(np.exp(-np.arange(200) / 10.2)) == 12


@pytest.mark.parametrize("x", [np.zeros(1000), np.full(1000, np.nan), noise(10), np.empty((500, 0))])
def test_nothing_to_go_by_gives_none(x):
    assert estimate_embedding(x)[:2] == (None, None)


def test_a_bad_shape_is_refused():
    with pytest.raises(InputError, match="sample, channel"):
        estimate_embedding(np.zeros((9, 9, 9)))
