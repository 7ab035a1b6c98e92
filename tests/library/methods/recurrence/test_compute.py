import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as sp

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.methods.recurrence.compute import recurrence_matrix, rolling_recurrence
from rtlfp.simulator import simulate
from rtlfp_replay.verification.reference.recurrence import plain_matrix, plain_network

NORMS = ("maximum", "euclidean", "manhattan")
BANDS = [((3, 10), 30), ((10, 30), 12), ((30, 80), 5), ((80, 200), 2)]
KINDS = {
    "noise": lambda rng, n: rng.normal(size=n),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "flat": lambda rng, n: np.full(n, 3.5),
    "sine": lambda rng, n: np.sin(2 * np.pi * np.arange(n) / 50),
    "ramp": lambda rng, n: np.arange(n),
    "two levels": lambda rng, n: rng.integers(0, 2, n),
    "coarse": lambda rng, n: rng.normal(size=n).cumsum().round(),
    "islands": lambda rng, n: rng.normal(size=n) + 1000 * (np.arange(n) // 40),
    "spike": lambda rng, n: rng.normal(size=n) + 1e9 * (np.arange(n) == n // 2),
    "huge": lambda rng, n: rng.uniform(-3e38, 3e38, n),
    "tiny": lambda rng, n: 1e-42 * rng.normal(size=n),
}


def signal(kind, length, seed=0):
    return KINDS[kind](np.random.default_rng(seed), length).astype(np.float32)


def band_passed(x, band_hz):
    return sp.sosfiltfilt(sp.butter(4, band_hz, "bandpass", fs=1000, output="sos"), x)


def assert_equals_pyunicorn(x, window, dim, delay, rate, norm="maximum"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from pyunicorn.timeseries import RecurrenceNetwork

    hop = len(x) - window
    ours = rolling_recurrence(x, window, hop, dim, delay, rate, norm=norm)
    for index in range(2):
        part, metric = x[index * hop :][:window], norm.replace("maximum", "supremum")
        peer = RecurrenceNetwork(part, metric, dim=dim, tau=delay, recurrence_rate=rate, silence_level=2)
        expected = [peer.global_clustering(), peer.transitivity(), peer.average_path_length()]
        np.testing.assert_allclose([values[index] for values in ours[:3]], expected, rtol=1e-12)
        assert ours.rate[index] == pytest.approx(peer.recurrence_rate())
        np.testing.assert_array_equal(recurrence_matrix(part, dim, delay, rate, norm=norm), peer.R)


@pytest.mark.parametrize("norm", NORMS)
def test_equals_pyunicorn_on_real_and_simulated_bands(gripforce, norm):
    for recording in (open_recording(gripforce), simulate("utah,seconds=5,channels=8,broken=0")):
        for band_hz, delay in BANDS:
            x = band_passed(recording.read(0, 4000)[:, 4], band_hz)[1000:3000]
            assert_equals_pyunicorn(x, 400, 3, delay, 0.05, norm)


@pytest.mark.parametrize("window", [97, 150, 535, 536, 537, 1100])
def test_equals_pyunicorn_at_any_window(window):
    assert_equals_pyunicorn(band_passed(signal("noise", 1500), (15, 200)), window, 5, 6, 0.03)


@settings(max_examples=150)
@given(
    kind=st.sampled_from(list(KINDS)),
    states=st.integers(2, 140),
    dim=st.integers(1, 8),
    delay=st.integers(1, 9),
    rate=st.sampled_from([0, 0.01, 0.05, 0.1, 0.3, 0.9, 1]),
    norm=st.sampled_from(NORMS),
    theiler=st.sampled_from([0, 0, 1, 7, 40]),
    seed=st.integers(0, 99),
)
def test_equals_the_plain_form(kind, states, dim, delay, rate, norm, theiler, seed):
    window = states + theiler + (dim - 1) * delay
    x = signal(kind, window + 5, seed)
    ours = rolling_recurrence(x, window, 5, dim, delay, rate, norm=norm, theiler=theiler)
    plain = [plain_network(part, dim, delay, rate, norm, theiler) for part in (x[:-5], x[5:])]
    np.testing.assert_allclose(np.transpose(ours), plain, rtol=1e-12)
    matrix = recurrence_matrix(x[5:], dim, delay, rate, norm=norm, theiler=theiler)
    np.testing.assert_array_equal(matrix, plain_matrix(x[5:], dim, delay, rate, norm, theiler)[0])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("window", [400, 600])
def test_awkward_windows_give_defined_values(kind, window):
    """A recurrence window is flat, a pure sine or coarsely quantised, or its graph falls apart."""
    x = signal(kind, window)
    ours = np.ravel(rolling_recurrence(x, window))
    assert not np.isinf(ours).any()
    np.testing.assert_allclose(ours, plain_network(x, 3, 12, 0.05, "maximum", 0), rtol=1e-12)


@pytest.mark.parametrize("states", [256, 257, 330, 512])
@pytest.mark.parametrize("kind", ["walk", "sine", "islands", "coarse"])
def test_equals_the_plain_form_where_the_states_are_renumbered(kind, states):
    x = signal(kind, states + 10)
    ours = np.ravel(rolling_recurrence(x, len(x), delay=5, rate=0.02, theiler=2))
    np.testing.assert_allclose(ours, plain_network(x, 3, 5, 0.02, "maximum", 2), rtol=1e-12)


def test_a_flat_window_has_no_links():
    np.testing.assert_array_equal(np.ravel(rolling_recurrence(np.ones(400))), [0, np.nan, np.nan, 0, 0, 0])


def test_five_points_on_a_line():
    assert np.ravel(rolling_recurrence(range(5), 5, dim=1, rate=0.6)).tolist() == [0, 0, 2, 2, 13 / 25, 1]


def test_a_periodic_orbit_has_higher_t_and_l_than_noise():
    orbit, noise = rolling_recurrence(np.sin(np.arange(900) / 8)), rolling_recurrence(signal("noise", 900))
    assert orbit.transitivity.min() > noise.transitivity.max()
    assert orbit.path_length.min() > noise.path_length.max()


@pytest.mark.parametrize("damage", [np.nan, np.inf, 1e300])
def test_damage_spoils_only_its_windows(damage):
    x = signal("noise", 500).astype(float)
    whole = np.array(rolling_recurrence(x, 100, 50))
    x[220], whole[:, 3:5] = damage, np.nan
    np.testing.assert_array_equal(rolling_recurrence(x, 100, 50), whole)


def test_windows_do_not_depend_on_their_neighbours_or_the_layout():
    x = np.column_stack([signal(kind, 600) for kind in ("walk", "sine", "spike")])
    x.flags.writeable = False
    together = np.array(rolling_recurrence(x, 200, 40))
    assert together.shape == (6, 11, 3)
    for index, channel in np.ndindex(11, 3):
        alone = rolling_recurrence(x[40 * index :, channel][:200], 200)
        np.testing.assert_array_equal(np.ravel(alone), together[:, index, channel])


def test_a_short_signal_has_no_windows():
    assert rolling_recurrence(np.zeros(399)).transitivity.shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"window": 0.4}, "whole number"),
        ({"window": 10**9}, "10000"),
        ({"hop": 0}, "hop"),
        ({"delay": 200}, "Lengthen"),
        ({"theiler": 400}, "Theiler"),
        ({"rate": 1000}, "share from 0 to 1"),
        ({"norm": "euclid"}, "euclidean"),
        ({"x": np.zeros(500, complex)}, "real numbers"),
        ({"x": [[1, 2], [3]]}, "differ in length"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, text):
    with pytest.raises(InputError, match=text):
        rolling_recurrence(**{"x": np.zeros(500)} | arguments)


ON_ANOTHER_CPU = """
import sys, numpy as np
from rtlfp.methods.recurrence.compute import rolling_recurrence, vectors
assert not vectors.CAN_COMPRESS
x, cases = np.load(sys.argv[1]), [(w, n) for w in (400, 700) for n in sys.argv[2:]]
np.save(sys.argv[1], [rolling_recurrence(x[: w + 20], w, norm=n, theiler=w // 700) for w, n in cases])
"""


def test_a_generic_cpu_gives_the_same_bits(tmp_path):
    x = np.column_stack([signal(kind, 720) for kind in KINDS])
    np.save(tmp_path / "x.npy", x)
    generic = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    subprocess.run(
        [sys.executable, "-c", ON_ANOTHER_CPU, tmp_path / "x.npy", *NORMS], env=generic, check=True
    )
    here = [rolling_recurrence(x[: w + 20], w, norm=n, theiler=w // 700) for w in (400, 700) for n in NORMS]
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), here)
