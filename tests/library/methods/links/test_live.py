import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.links.compute import RunTracker, correlation_peaks, link_modes
from rtlfp.model.signal import SignalInfo
from rtlfp.model.stream import Channel
from tests.library.connectivity import build, conditioned, shifted_beta, simulated, stream


@pytest.fixture(scope="module")
def small():
    _, info, signal = simulated("links,channels=4,seconds=15")
    return info, signal, stream("links", info, signal)["links"]


@given(st.integers(0, 999), st.integers(16, 700), st.floats(0.1, 0.99), st.booleans(), st.floats(-20, 20))
def test_peaks_equal_a_direct_correlation_at_any_scale(seed, length, share, absolute, decades):
    rows, columns = np.random.default_rng(seed).standard_normal((2, length, 5))
    span = int(share * length)
    peaks = correlation_peaks((rows + 7) * 10**decades, columns[:, :4], span=span, absolute=absolute)
    for cell in np.ndindex(5, 4):
        x, y = (z - z.mean() for z in (rows[:, cell[0]], columns[:, cell[1]]))
        r = np.correlate(y, x, "full")[length - 1 - span : length + span] / np.sqrt((x @ x) * (y @ y))
        at = np.argmax(np.abs(r) if absolute else r)
        expected = (abs(r[at]) - r.mean()) / r.std(), at - span, r[at], -r.min() > r.max()
        assert [float(values[cell]) for values in peaks] == pytest.approx(
            np.array(expected), rel=1e-3, abs=1e-5
        )


def test_all_pairs_mirror_each_other_and_leave_out_flat_and_broken_channels():
    noise = np.random.default_rng(0).standard_normal(520)
    window = np.column_stack([noise[20:], noise[:-20], np.full(500, 0.1), noise[20:]])
    window[9, 3] = np.inf
    peaks = correlation_peaks(window)
    expected = np.full((4, 4), np.nan)
    expected[0, 1], expected[1, 0] = 20, -20
    np.testing.assert_array_equal(peaks.delay, expected)
    np.testing.assert_array_equal(np.isnan(peaks.w), np.isnan(expected))
    assert peaks.w[0, 1] == peaks.w[1, 0] > 10


def test_the_limits_of_a_link_and_of_its_mode():
    w = np.array([4.5, 4.6, 4.6, 4.6, 4.6, np.nan])
    delays_s = np.array([0, -0.009, 0.01, -0.05, 0.051, np.nan], np.float32)
    assert link_modes(w, delays_s, 4.5, 0.05, 0.01).tolist() == [0, 1, 2, 2, 0, 0]


def test_a_run_is_mixed_from_its_first_change_of_mode_until_it_ends():
    tracker, seen = RunTracker((1,)), []
    for mode in [1, 1, 2, 1, 0, 2]:
        tracker.push(np.array([mode], np.uint8))
        seen.append((tracker.lifetime[0], tracker.mode[0]))
    assert seen == [(1, 1), (2, 1), (3, 3), (4, 3), (0, 0), (1, 2)]


@pytest.mark.parametrize(
    "scenario", ["links,channels=6,seconds=123", "links,channels=6,seconds=123,rate=160"]
)
def test_120_s_give_63_windows_with_the_planted_delays_signs_and_modes(scenario):
    truth, info, signal = simulated(scenario)
    links = stream("links", info, signal)["links"]
    assert len(links["w"]) == 63
    for (leader, follower, delay_s), mode in zip(truth.links, [1, 2], strict=True):
        linked = links["linked"][:, leader, follower]
        assert linked.mean() > 0.9
        assert np.abs(links["delay"][:, leader, follower] - delay_s).max() <= 1 / info.rate_hz
        assert np.abs(links["delay"][:, follower, leader] + delay_s).max() <= 1 / info.rate_hz
        assert (links["mode"][linked, leader, follower] == mode).all()
        assert links["lifetime"][:, leader, follower].max() > 10


def test_a_30_khz_stream_gives_the_planted_delay():
    _, info, signal = simulated("links,channels=4,seconds=7,rate=30000")
    np.testing.assert_allclose(stream("links", info, signal)["links"]["delay"][:, 1, 3], 0.02, atol=0.001)


@pytest.mark.parametrize("peak", ["highest", "absolute"])
def test_under_1_percent_of_independent_noise_is_linked(peak):
    _, info, signal = simulated("noise,channels=24,seconds=30")
    links = stream("links", info, signal, peak=peak)["links"]
    assert links["linked"].sum() < 0.01 * np.isfinite(links["w"]).sum()
    assert 3.5 < np.nanpercentile(links["w"], 99) < 4.3


def test_anti_phase_beta_mimics_the_second_mode_and_is_marked():
    info, signal = conditioned(shifted_beta([0, np.pi], 10_000))
    highest, absolute = (
        stream("links", info, signal, peak=p, threshold=3)["links"] for p in ("highest", "absolute")
    )
    np.testing.assert_allclose(np.abs(highest["delay"][:, 0, 1]), 0.025, atol=0.002)
    assert (highest["mode"][:, 0, 1] == 2).all()
    assert highest["antiphase"][:, 0, 1].all()
    assert (absolute["mode"][:, 0, 1] == 1).all()
    assert (absolute["r"][:, 0, 1] < -0.99).all()


def test_one_group_against_another_is_a_block_of_all_pairs(small):
    info, signal, whole = small
    labels = build("links", info, against=("4",)).describe()
    assert (labels["labels"], labels["column_labels"]) == (["1", "2", "3"], ["4"])
    links = stream("links", info, signal, against=("4",))["links"]
    for name in ("w", "delay", "lifetime"):
        np.testing.assert_allclose(links[name], whole[name][:, :3, 3:], rtol=1e-5)


@given(st.lists(st.integers(0, 12_000), max_size=30))
def test_chunks_change_nothing(small, cuts):
    """Chunks vary from 0 to 5,000 samples: identical output."""
    info, signal, whole = small
    np.testing.assert_equal(stream("links", info, signal, cuts)["links"], whole)


def test_a_skipped_window_only_ends_the_runs(small):
    info, signal, whole = small
    links = stream("links", info, signal, wanted=lambda sample: sample != whole["sample"][2])["links"]
    np.testing.assert_array_equal(links["w"], np.delete(whole["w"], 2, axis=0))
    assert links["lifetime"][:, 0, 2].tolist() == [1, 2, 1, 2]


def test_damage_spoils_its_own_channels_windows(small):
    """Lost samples arrive as NaN: one bad channel spoils no other."""
    samples = small[1].samples.copy()
    samples[7000:7100, 0] = np.nan
    links = stream("links", *conditioned(samples))["links"]
    assert np.isnan(links["w"][:, 0, 2]).tolist() == [False, True, True, True, False]
    assert links["lifetime"][:, 0, 2].tolist() == [1, 0, 0, 0, 1]
    assert links["lifetime"][:, 1, 3].tolist() == [1, 2, 3, 4, 5]


def numbered(count, rate_hz=1000):
    return SignalInfo(rate_hz, tuple(Channel(str(k + 1)) for k in range(count)))


def test_a_band_that_reaches_nyquist():
    """A 160 Hz stream: the default band is cut with a note, and a configured one is an error."""
    assert "72 Hz" in build("links", numbered(2, 160)).notes[0]
    with pytest.raises(InputError, match="Nyquist") as caught:
        build("links", numbered(2, 160), band_hz=(0.1, 80))
    assert caught.type is InputError


@pytest.mark.parametrize(
    ("info", "settings", "error", "words"),
    [
        (numbered(1), {}, Unsuitable, "two channels"),
        (numbered(1024), {}, Unsuitable, r"channels under \[links\]"),
        (numbered(4, 50), {}, Unsuitable, "100 Hz or more"),
        (numbered(4096), {"channels": ("*",)}, InputError, "too many"),
        (numbered(4), {"against": ("1-4",)}, InputError, "every channel"),
        (numbered(4), {"window_s": 0.005}, InputError, "too short"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(info, settings, error, words):
    with pytest.raises(InputError, match=words) as caught:
        build("links", info, **settings)
    assert caught.type is error
