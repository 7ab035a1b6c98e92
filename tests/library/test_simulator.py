import json
import pickle
import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as sp
from threadpoolctl import threadpool_info, threadpool_limits

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.simulator import simulate
from rtlfp.simulator.export import write_simulation
from tests.support import rtlfp

BETA_ONLY = "noise=0,mains=0,broken=0,rate=200"


def whole(scenario):
    simulation = simulate(scenario)
    return simulation.read(0, simulation.length).astype(float), simulation.truth


@pytest.mark.parametrize("rate", [160, 1375, 24414.0625])
@settings(max_examples=6)
@given(cuts=st.lists(st.floats(0, 1), max_size=5))
def test_samples_do_not_depend_on_how_they_are_read(rate, cuts):
    scenario = f"utah,channels=3,broken=2,seconds=2.5,rate={rate}"
    simulation = simulate(scenario)
    edges = sorted([0, simulation.length, *(int(cut * simulation.length) for cut in cuts)])
    backward = [simulation.read(edges[k - 1], edges[k]) for k in range(len(edges) - 1, 0, -1)]
    assert np.array_equal(np.vstack(backward[::-1]), simulate(scenario).read(0, simulation.length + 99))


def test_a_seed_changes_the_samples_but_not_the_array():
    first, second = simulate("seed=1"), simulate("seed=2")
    assert (
        abs(np.corrcoef(np.diff(first.read(0, 2000)[:, 0]), np.diff(second.read(0, 2000)[:, 0]))[0, 1]) < 0.1
    )
    assert first.truth.broken == second.truth.broken
    assert np.array_equal(pickle.loads(pickle.dumps(first)).read(5, 50), first.read(5, 50))


def test_beta_is_gaussian_noise_8_hz_wide():
    samples, _ = whole(f"rest,{BETA_ONLY},channels=4,seconds=600")
    hz, power = sp.welch(samples, 200, nperseg=800, axis=0)
    upper_half = hz[power.mean(axis=1) > power.mean(axis=1)[78:83].mean() / 2]
    assert upper_half[[0, -1]] == pytest.approx([16, 24], abs=0.5)
    assert samples.std() == pytest.approx(20, rel=0.03)
    amplitude = np.abs(sp.hilbert(samples, axis=0))
    assert amplitude.std() / amplitude.mean() == pytest.approx(np.sqrt(4 / np.pi - 1), rel=0.03)  # Rayleigh


def test_half_of_beta_is_shared_and_half_correlated_over_a_millimetre():
    samples, truth = whole(f"rest,{BETA_ONLY},seconds=200,speed=1e6")
    distances_mm = np.linalg.norm(truth.positions_mm[:, None] - truth.positions_mm, axis=2)
    misses = np.corrcoef(samples.T) - (0.5 + 0.5 * np.exp(-distances_mm))
    assert abs(misses.mean()) < 0.02
    assert np.abs(misses).max() < 0.07


def test_beta_halves_in_movement_at_each_electrodes_midpoint():
    samples, truth = whole(f"utah,{BETA_ONLY},channels=9,seconds=600")
    times_s = np.arange(len(samples)) / 200
    now, earlier = truth.moving(times_s), truth.moving(times_s - 0.3)
    assert samples[now & earlier].std() / samples[~now & ~earlier].std() == pytest.approx(0.5, rel=0.05)
    assert np.diag(truth.beta_scale(truth.trials()[0][3] + truth.midpoints_s)) == pytest.approx(0.75)


def test_beta_travels_in_the_stated_direction():
    samples, truth = whole("wave,channels=4,direction=120,speed=0.25,seconds=20")
    analytic = sp.hilbert(samples, axis=0)
    behind_rad = np.angle((analytic[:, :1] * analytic.conj()).mean(axis=0))
    along_m = truth.positions_mm @ [-0.5, np.sqrt(0.75)] / 1000
    assert behind_rad == pytest.approx(2 * np.pi * 20 * along_m / 0.25, abs=0.015)


def test_background_is_independent_one_over_f_but_for_the_links():
    samples, truth = whole("links,channels=6")
    hz, power = sp.welch(samples, 1000, nperseg=1000, axis=0)
    assert np.polyfit(np.log(hz[3:400]), np.log(power[3:400].mean(axis=1)), 1)[0] == pytest.approx(
        -1, abs=0.03
    )
    steps = np.diff(samples, axis=0)
    lags = [sp.correlate(steps[:, b], steps[:, a]).argmax() - len(steps) + 1 for a, b, _ in truth.links]
    assert lags == [0, 20]
    independent = np.corrcoef(np.diff(whole("noise,channels=6")[0], axis=0).T)
    assert np.abs(independent - np.eye(6)).max() < 0.03


def test_a_high_rate_carries_the_same_field():
    slow, fast = (whole(f"channels=2,seconds=2,rate={rate}")[0] for rate in (1000, 30000))
    assert np.std(fast[::30] - slow) == pytest.approx(3, rel=0.1)  # the amplifier's own noise


def test_damage_drift_and_loss():
    steady, _ = whole("seconds=4")
    samples, truth = whole("seconds=4,drift=2,lose=0.1,lose_at=3,lose_as=nan")
    flat, noisy, clipped = truth.broken
    assert not samples[:, flat].any()
    assert samples[:, noisy].std() > 5 * samples[:, 0].std()
    assert np.mean(samples[:, clipped] == samples[:, clipped].max()) > 0.2
    assert len(truth.lost) == 10
    assert np.isnan(samples[3000:, truth.lost]).all()
    assert np.isfinite(samples[:3000]).all()
    assert (samples[:, 0] / steady[:, 0])[[0, 2000, -1]] == pytest.approx([1, np.sqrt(2), 2], rel=1e-3)


def test_a_long_rest_and_a_long_movement():
    (cue,) = simulate("rest=600,move=60,jitter=0,seconds=700").markers
    assert (cue.label, cue.sample, cue.duration_s) == ("go", 600_000, 60)


def test_an_endless_run_gives_the_same_cues_in_flat_memory():
    endless, finite = simulate("channels=8", endless=True), simulate("channels=8,seconds=28800")
    start = finite.length - 120_000
    tracemalloc.start()
    cues = [cue for at in range(start, finite.length, 500) for cue in endless.block(at, at + 500).markers]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cues == [cue for cue in finite.markers if cue.sample >= start]
    assert len(cues) == 24
    assert peak_bytes < 2e6  # the samples that were read take 3.8e6


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("uta", "Did you mean 'utah'"),
        ("utah,secnds=3", "Did you mean 'seconds'"),
        ("seconds=1,5", "not key=value"),
        ("seconds=nan", "seconds=nan"),
        ("seconds=1e12", "over the limit"),
        ("channels=99999", "channels=99999"),
        ("rate=fast", "rate=fast"),
        ("links=0/x", "links=0/x"),
        ("channels=2,broken=3", "more than the 2"),
    ],
)
def test_a_faulty_scenario_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        simulate(scenario)


@pytest.mark.parametrize(("suffix", "tolerance_uv"), [(".vhdr", 0), (".npy", 0), (".edf", 0.1)])
def test_a_written_file_reads_back(tmp_path, suffix, tolerance_uv):
    simulation, path = simulate("seconds=9,channels=9,rate=1375"), tmp_path / f"run{suffix}"
    write_simulation(simulation, path)
    recording, expected = open_recording(path), simulation.read(0, simulation.length)
    assert np.abs(recording.info.physical(recording.read(0, 10**6)) - expected).max() <= tolerance_uv
    assert (recording.info.rate_hz, recording.info.mains_hz) == (pytest.approx(1375), 60)
    for got, planted in zip(recording.info.channels, simulation.info.channels, strict=True):
        assert (got.label, got.position_mm, got.group) == (planted.label, planted.position_mm, planted.group)
    cues = [[(m.label, m.sample, round(m.duration_s, 6)) for m in r.markers] for r in (recording, simulation)]
    assert cues[0] == cues[1] != []
    if suffix != ".npy":
        volts = mne.io.read_raw(path, verbose="error").get_data().T
        assert np.abs(1e6 * volts - expected).max() <= tolerance_uv + 1e-4


def test_the_command_writes_the_truth_and_never_overwrites(tmp_path):
    rtlfp("simulate", tmp_path / "a.vhdr", "--seconds", 4, "--seed", 3)
    truth = json.loads((tmp_path / "a_truth.json").read_text())
    assert truth["midpoints_s"] == simulate().truth.midpoints_s.tolist()
    assert truth["links"][1] == {"leader": "2", "follower": "50", "delay_s": 0.02}
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "exists already" in rtlfp("simulate", tmp_path / "a.npy", "--seconds", 5, code=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    write_simulation(simulate("seconds=4,seed=3"), tmp_path / "a.npy")  # the same run shares its side files


@pytest.mark.parametrize(
    ("name", "scenario"), [("a.mat", "utah"), ("a.edf", "seconds=1.5"), ("a.npy", "seconds=inf")]
)
def test_what_cannot_be_written_leaves_nothing(tmp_path, name, scenario):
    with pytest.raises(InputError):
        write_simulation(simulate(scenario), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", ["channels=96", "channels=250", "channels=1024,rate=30000"])
def test_samples_do_not_depend_on_the_number_of_blas_threads(options):
    reads = []
    for threads in (1, 2, 3):
        with threadpool_limits(threads):
            before = threadpool_info()
            reads.append(simulate(f"utah,{options}").read(0, 300).tobytes())
            assert threadpool_info() == before
    assert len(set(reads)) == 1
