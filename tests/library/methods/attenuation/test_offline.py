"""The paper form of beta attenuation, on arrays, and the microstimulation table."""

import itertools

import numpy as np
import pytest
from scipy import signal as sp
from scipy import stats

from rtlfp.errors import InputError
from rtlfp.methods.attenuation.offline import (
    Timing,
    beta_attenuation,
    compare_groups,
    compare_ranks,
    find_borders,
)
from rtlfp.methods.attenuation.offline.icms import StimulationSite, read_icms
from rtlfp.model.geometry import find_arrays
from rtlfp.simulator import simulate

LABELS = ["1", "2", "3", "4"]
TABLE = (
    "name\tsegment\tthreshold_ua\tside\n1\tarm\t20.5\tcontra\n2\ttrunk\t40\t\n2\tleg\t35\tboth\n3\tnone\t\t\n"
)


@pytest.fixture(scope="module")
def session():
    simulation = simulate("channels=3,rate=250,seconds=100")
    return simulation.read(0, simulation.length), np.array([cue.sample for cue in simulation.markers])


def test_planted_truth_comes_back_given_enough_trials():
    """Beta is as noisy as by default; the array is smaller, with about the same spread of midpoints."""
    simulation = simulate("channels=9,spread=0.02,rate=100,rest=1.6,move=1.4,jitter=0.1,seconds=21000")
    truth, cues = simulation.truth, [cue.sample for cue in simulation.markers]
    result = beta_attenuation(simulation.read(0, simulation.length), 100, cues)
    bam_s, (array,) = result.fits.trusted(), find_arrays(simulation.info.channels)
    assert np.abs(bam_s - truth.midpoints_s).max() < 0.010
    assert 0.001 < np.median(result.midpoint_se) < 0.005
    assert np.degrees(array.fit(bam_s).direction_rad) == pytest.approx(20, abs=10)
    assert 0.5 < np.degrees(result.direction_se_rad(array, bam_s)) < 10
    test = compare_groups({name: bam_s[np.array(truth.groups) == name] for name in ("arm", "trunk", "leg")})
    assert all(pair.difference > 0 for pair in test.pairs)
    assert test.p < 0.01


def test_the_average_is_scipys_hilbert_amplitude(session):
    samples, cues = session
    result = beta_attenuation(samples, 250, cues, Timing(peak_hz=21))
    sos = sp.butter(4, (18, 24), "bandpass", fs=250, output="sos")
    amplitude = np.abs(sp.hilbert(sp.sosfiltfilt(sos, samples, axis=0), axis=0))
    expected = np.mean([amplitude[cue - 250 : cue + 251] for cue in cues], axis=0)
    np.testing.assert_allclose(result.average, expected, rtol=2e-3)


def test_only_trials_strictly_above_the_90th_percentile_are_slow(session):
    samples, cues = session
    fates = beta_attenuation(samples, 250, cues[:13], durations_s=[*range(1, 12), 0, np.nan]).fates
    assert np.flatnonzero(fates != "used").tolist() == [10]
    equal = 4.1 + 1e-12 * np.arange(len(cues))
    assert set(beta_attenuation(samples, 250, cues, durations_s=equal).fates) == {"used"}


def test_damaged_and_cut_off_epochs_are_left_out(session):
    samples, cues = session
    bad = np.column_stack([samples, np.zeros(len(samples))])
    bad[cues[0], 0], bad[cues[1]] = np.nan, np.nan
    result = beta_attenuation(bad, 250, [10, *cues])
    assert result.fates[:4].tolist() == ["cut off", "used", "damaged", "used"]
    assert result.trials.tolist() == [18, 19, 19, 0]
    assert np.isfinite(result.fits.midpoint).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"onsets": [3.25]}, "whole number of samples"),
        ({"onsets": []}, "at least one"),
        ({"onsets": [5]}, "lack a whole epoch"),
        ({"samples": np.zeros((3, 9000))}, "samples by channels"),
        ({"durations_s": [1, 2]}, "one for each"),
        ({"rate_hz": 40}, "Nyquist"),
    ],
)
def test_unusable_arrays_are_refused(session, change, message):
    with pytest.raises(InputError, match=message):
        beta_attenuation(**{"samples": session[0], "rate_hz": 250, "onsets": session[1]} | change)


def test_two_groups_reduce_to_the_classical_tests():
    a, b = np.random.default_rng(0).normal([[0], [1]], 1, (2, 12))
    groups = {"a": [*a, np.nan], "b": b, "lone": [5.0]}
    test, t_test = compare_groups(groups), stats.ttest_ind(b, a)
    assert (test.groups, test.freedom) == (("a", "b"), (1, 22))
    assert (test.statistic, test.p) == pytest.approx((t_test.statistic**2, t_test.pvalue))
    assert test.pairs[0][2:] == pytest.approx(
        (b.mean() - a.mean(), *t_test.confidence_interval(), t_test.pvalue)
    )
    assert compare_ranks(groups).p == pytest.approx(stats.ranksums(a, b).pvalue)


@pytest.mark.parametrize("groups", [{}, {"a": [1, 2]}, {"a": [50, 50], "b": [50, 50]}])
def test_groups_that_cannot_be_compared_give_nan(groups):
    assert np.isnan([compare_groups(groups).p, compare_ranks(groups).p]).all()


@pytest.mark.parametrize("names", [("leg", "trunk", "arm"), ("leg", "arm")])
def test_borders_lie_halfway_between_equally_spread_segments(names):
    positions_mm = np.random.default_rng(0).normal(2 * np.arange(len(names)), 0.8, (500, len(names)))
    found = find_borders(10 + positions_mm.ravel(), names * 500).borders
    assert [border[:2] for border in found] == list(itertools.pairwise(names))
    assert [border.position_mm for border in found] == pytest.approx([11, 13][: len(found)], abs=0.1)


def sites_of(tmp_path, content, others=()):
    (tmp_path / "icms.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_icms(tmp_path / "icms.txt", LABELS, others)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        ("Monkey R\n" + TABLE.replace("\t", ";").replace(".", ",")).replace("\n", "\r\n").encode("utf-16"),
        TABLE.replace("threshold_ua", "Threshold (µA)").replace("\n1", "\n01"),
        TABLE.replace("2\tleg\t35\tboth", "2\tleg\t45\tLeft\n2\tLeg\t35\tright") + "1\tarm\t20.5\tcontra\n",
    ],
)
def test_a_microstimulation_table_reads_the_same_however_it_was_typed(tmp_path, content):
    expected = [
        StimulationSite(0, "arm", 20.5, "contralateral"),
        StimulationSite(1, "trunk", 40, ""),
        StimulationSite(1, "leg", 35, "bilateral"),
    ]
    assert sites_of(tmp_path, content)[0] == expected


def test_sites_that_are_not_in_use_are_named(tmp_path):
    sites, notes = sites_of(tmp_path, TABLE + "9\tarm\t30\n", others=["9"])
    assert len(sites) == 3
    assert "also lists 9" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE + "9\tarm\t30\n", "line 6: the recording has no channel '9'"),
        (TABLE + "1\tarm\t30\n", "line 6: this electrode already has another threshold"),
        (TABLE + "4\tarm\t-30\n", "not positive"),
        (TABLE + "4\tarm\tlow\n", "not a number"),
        (TABLE + "4\tarm\t30\tcontralatral\n", "Did you mean 'contralateral'"),
        (TABLE.replace("segment", "limb"), "no column 'segment'"),
        (TABLE.partition("\n")[0], "gives no segment"),
    ],
)
def test_a_faulty_microstimulation_table_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        sites_of(tmp_path, content)
