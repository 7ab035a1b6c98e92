import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.methods.phase.compute.waves import WaveFinder
from rtlfp.model.geometry import ElectrodeArray

GRID_MM = 0.4 * np.array([(x, y) for y in range(6) for x in range(6)], float)
RATE_HZ = 100


def measure(xy_mm, distances_mm, speed_m_s=0.2):
    """A 20 Hz rhythm that reaches each electrode once it has travelled that electrode's distance."""
    late_s = np.arange(100)[:, None] / RATE_HZ - distances_mm / 1000 / speed_m_s
    array = ElectrodeArray("array", np.arange(len(xy_mm)), xy_mm)
    return WaveFinder(array).measure(np.angle(np.exp(2j * np.pi * 20 * late_s)), RATE_HZ)


def test_a_wave_that_reaches_low_y_first_travels_toward_plus_y():
    assert measure(GRID_MM, GRID_MM[:, 1]).direction == pytest.approx(np.pi / 2)


@given(st.floats(-3.1, 3.1), st.floats(0.08, 2), st.integers(0, 99))
def test_a_plane_wave_comes_back_on_an_uneven_array_with_holes(direction, speed_m_s, seed):
    rng = np.random.default_rng(seed)
    xy_mm = GRID_MM + rng.uniform(-0.1, 0.1, GRID_MM.shape)
    distances_mm = xy_mm @ [np.cos(direction), np.sin(direction)]
    distances_mm[rng.choice(36, 5)] = np.nan
    assert measure(xy_mm, distances_mm, speed_m_s) == pytest.approx(
        (direction, speed_m_s, speed_m_s, 1, 1), abs=1e-6
    )


def test_a_wave_from_the_centre_has_a_local_speed_but_no_directionality():
    xy_mm = 0.4 * (np.argwhere(np.ones((12, 12))) - 5.51)
    wave = measure(xy_mm, np.linalg.norm(xy_mm, axis=1))
    assert wave.directionality < 0.05
    assert wave.instant_share == 0
    assert wave.local_speed == pytest.approx(0.2, rel=0.1)


def test_a_field_in_step_has_no_direction_and_no_infinite_speed():
    np.testing.assert_array_equal(measure(GRID_MM, 1e-6 * GRID_MM[:, 0]), [np.nan, np.nan, np.nan, 0, 0])


@pytest.mark.parametrize("good", [range(6), [0, 1, 6], []], ids=["strip", "three", "none"])
def test_too_few_electrodes_or_a_strip_give_nan(good):
    distances_mm = np.where(np.isin(np.arange(36), good), GRID_MM[:, 0], np.nan)
    assert np.isnan(measure(GRID_MM, distances_mm)).all()
