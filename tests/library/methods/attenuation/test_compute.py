import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from rtlfp.methods.attenuation.compute import fit_sigmoids

TIMES_S = np.arange(-200, 201) / 200


def sigmoid(midpoint, slope, high=2.0, low=1.0):
    return low + (high - low) * special.expit(slope * (TIMES_S - midpoint))


@given(st.floats(-0.1, 0.1), st.floats(-150, -60), st.sampled_from([1e-9, 1, 1e9]))
def test_a_clean_sigmoid_comes_back_at_any_scale(midpoint, slope, scale):
    fits = fit_sigmoids(TIMES_S, scale * sigmoid(midpoint, slope)[:, None])
    assert fits.midpoint[0] == pytest.approx(midpoint, abs=1e-4)
    assert (fits.slope[0], fits.r2[0], fits.depth[0]) == pytest.approx((slope, 1, 0.5), rel=1e-3)


def test_noisy_fits_equal_scipys_with_the_papers_levels():
    amplitude = sigmoid(0.12, -15)[:, None] + np.random.default_rng(0).normal(0, 0.1, (len(TIMES_S), 8))
    fits = fit_sigmoids(TIMES_S, amplitude)
    for k, y in enumerate(amplitude.T):
        high, low = ((part.min() + part.max()) / 2 for part in (y[50:151], y[250:351]))
        best = optimize.least_squares(lambda p, y=y, h=high, lo=low: sigmoid(*p, h, lo) - y, [0, -10])
        r2 = 1 - np.mean(best.fun[50:351] ** 2) / np.var(y[50:351])
        assert [field[k] for field in fits] == pytest.approx([*best.x, r2, high, low], rel=1e-3)


def test_only_a_well_fitted_fall_is_trusted():
    bad, wobbling = sigmoid(0, -30), sigmoid(0, -30, 1.1) + np.sin(40 * TIMES_S)
    bad[0] = np.nan
    columns = [sigmoid(0, -30), sigmoid(0, -30, 1, 2), wobbling, bad, 0 * TIMES_S, 0 * TIMES_S + 5]
    fits = fit_sigmoids(TIMES_S, np.column_stack(columns))
    assert np.isfinite(fits.midpoint).tolist() == [True, True, True, False, False, False]
    assert np.isfinite(fits.trusted()).tolist() == [True, False, False, False, False, False]
    assert fits.depth[1] == pytest.approx(-1, abs=0.01)
