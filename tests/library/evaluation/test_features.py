"""Live scalars as detectors of movement: the areas, their delays, the p-values and what adds to power."""

import dataclasses

import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from rtlfp import InputError, registry
from rtlfp.calibration.scoring import paint
from rtlfp.calibration.sessions import Movements, find_movements
from rtlfp.evaluation import roc
from rtlfp.evaluation.features import score_features
from rtlfp.evaluation.tracks import BETA_WINDOWS_S, Tracks, follow_features
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.api import Analyser, Section
from rtlfp.registry import Method, Quantity
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from tests.regularity import changing_regularity

TIMES_S = np.arange(1, 2101) / 10
REGULAR = Movements(np.arange(1, 41)[:, None] * 5.0 + [0, 2])
MOVING = paint(REGULAR.spans_s, TIMES_S)


def noise(rng, columns, keep=0.8):
    return signal.lfilter(
        [(1 - keep**2) ** 0.5], [1, -keep], rng.normal(size=(len(TIMES_S), columns)), axis=0
    )


def tracks(beta, **others):
    return Tracks(TIMES_S, (*BETA_WINDOWS_S, *others), np.column_stack([beta, *others.values()]))


def summary(scores):
    return {row["feature"]: row for row in scores.summary()}


def test_the_areas_are_scikit_learns():
    table = noise(np.random.default_rng(0), 3) + np.outer(MOVING, [1.5, -1, 0.3])
    cases = np.searchsorted(TIMES_S, REGULAR.spans_s[:, :1] + 1)
    design = roc.make_design(TIMES_S, REGULAR.spans_s[:, 0], cases, ~MOVING)
    singles, joint = [], []
    for fold in range(roc.FOLDS):
        train, test = (
            [
                table[design.rest[(design.rest_folds == fold) == held]],
                table[cases[(design.case_folds == fold) == held, 0]],
            ]
            for held in (False, True)
        )
        trained, truth = (np.repeat([0, 1], list(map(len, part))) for part in (train, test))
        train, test = np.vstack(train), np.vstack(test)
        singles.append([roc_auc_score(truth, test[:, 0]), roc_auc_score(truth, -test[:, 1])])
        joint.append(
            roc_auc_score(truth, LinearDiscriminantAnalysis().fit(train, trained).decision_function(test))
        )
    areas = roc.tested_areas([table], [design], 19, 0)
    assert areas.auc[0, :2] == pytest.approx(np.mean(singles, axis=0), abs=0.001)
    assert areas.direction[0, :2].tolist() == [1, -1]
    assert roc.discriminant_auc([table], [design])[0] == pytest.approx(np.mean(joint), abs=0.01)


def test_labels_that_mean_nothing_are_found_in_about_one_run_of_twenty():
    cases = np.searchsorted(TIMES_S, REGULAR.spans_s[:, :1] + [0, 0.5, 1])
    design, found = roc.make_design(TIMES_S, REGULAR.spans_s[:, 0], cases, ~MOVING), 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        table = np.hstack([noise(rng, 2), noise(rng, 1, 0.98)])
        found += roc.tested_areas([table], [design], 19, seed).p.min() <= 0.05
    assert 3 <= found <= 19  # the binomial's 99 % range


def test_only_what_beta_power_lacks_adds_to_it():
    rng = np.random.default_rng(0)
    beta, own = noise(rng, 2) - MOVING[:, None], noise(rng, 2)
    others = {
        "copy": np.exp(beta[:, 0]) + 0.1 * own[:, 0],
        "new": own[:, 1] + 2 * MOVING,
        "flat": 0 * own[:, 0],
    }
    scores = score_features([tracks(beta, **others)], [REGULAR], 99)
    rows = summary(scores)
    assert rows["copy"]["p"] <= 0.05 < rows["copy"]["p_added"] and rows["copy"]["change"] == "falls"
    assert rows["new"]["p_added"] <= 0.05 and rows["new"]["added"] > 0.1 and rows["new"]["first_s"] == 0
    assert "flat" not in rows and "flat" in scores.notes[-1] and np.isnan(rows["beta_power.1s"]["added"])


def test_time_annotated_as_bad_is_neither_rest_nor_movement():
    rng = np.random.default_rng(0)
    movements = dataclasses.replace(
        REGULAR, bad_s=np.vstack([REGULAR.spans_s[:, :1] + [-0.55, -0.05], [[3.0, 60]]])
    )
    clean = tracks(noise(rng, 2) - MOVING[:, None])
    changed = tracks(np.where(paint(movements.bad_s, TIMES_S)[:, None], -100, clean.values))
    one, other = (score_features([each], [movements], 19) for each in (clean, changed))
    np.testing.assert_array_equal(one.auc, other.auc)
    assert np.isnan(one.auc[(one.times_s > -0.55) & (one.times_s < 0)]).all() and one.movements.max() == 29


def test_recordings_at_other_levels_are_pooled():
    rng = np.random.default_rng(0)
    parts = [tracks(level + noise(rng, 2) - 4 * MOVING[:, None]) for level in (0, 50)]
    scores = score_features(parts, [REGULAR] * 2, 19)
    assert scores.movements.max() == 80 and scores.auc[scores.times_s == 1].min() > 0.98


def test_a_change_of_regularity_is_found_in_the_networks_and_not_in_power():
    recording = changing_regularity(0)
    followed = follow_features(recording, Settings(), ["recurrence.*.beta", "spectrum.power"])
    rows = summary(score_features([followed], [find_movements(recording, "move")], 99))
    best = rows["recurrence.transitivity.beta"]
    assert best["p"] <= 0.05 and best["p_added"] <= 0.05 and best["auc"] > 0.9 and best["first_s"] > 0
    assert all(row["p"] > 0.05 for name, row in rows.items() if "power" in name)


class Late(Analyser):
    """The first channel's value 0.7 s ago, and how many markers it has seen."""

    settings_type = Section

    def __init__(self, settings, info):
        self.window, self.step, self._values, self._markers = info.samples(0.7), info.samples(0.1), [], 0

    def feed(self, signal):
        self._values += signal.samples[:, 0].tolist()
        self._markers += len(signal.markers)

    def measure(self):
        return {"late": {"level": np.std(self._values[-self.window :][: self.step]), "seen": self._markers}}


def test_a_plug_in_is_scored_with_its_delay_and_never_sees_the_labels(monkeypatch):
    features = (Quantity("level", axes=()), Quantity("seen", axes=()))
    monkeypatch.setitem(registry._registered, "late", Method("late", Late, features=features))
    plain = changing_regularity(0, movements=10, channels=1)
    movements = find_movements(plain, "move")
    gain = 1 + 2 * paint(movements.spans_s, np.arange(plain.length) / 250)[:, None]
    samples = np.random.default_rng(0).normal(size=gain.shape) * gain
    followed = follow_features(ArrayRecording(plain.info, samples, plain.markers), Settings(), ["late"])
    assert np.nanmax(followed.values[:, followed.names.index("late.seen")]) == 0
    assert 0.65 < summary(score_features([followed], [movements], 99))["late.level"]["first_s"] < 0.85


def test_every_kind_of_measure_has_a_scalar():
    followed = follow_features(simulate("utah,channels=16,seconds=8"), Settings())
    known = {
        name
        for name, values in zip(followed.names, followed.values.T, strict=True)
        if np.isfinite(values).any()
    }
    measures = ("transitivity", "path_length", "clustering")
    bands = ("alpha", "beta", "low gamma", "high gamma")
    assert known >= {f"recurrence.{measure}.{band}" for measure in measures for band in bands}
    assert known >= {f"spectrum.power.{band}" for band in bands}
    assert (
        known >= {"phase.locking", "wave.directionality", "links.count"} and "bursts.rate" in followed.names
    )
    power = (
        followed.values[:, followed.names.index(name)] for name in ("beta_power.1s", "spectrum.power.beta")
    )
    assert np.nanmean(next(power)) == pytest.approx(np.nanmean(next(power)), abs=0.5)


def test_refusals():
    flat = tracks(np.zeros((len(TIMES_S), 2)))
    for movements, permutations, text in (
        (Movements(REGULAR.spans_s[:4]), 19, "at least 5 movements, and there are 4"),
        (REGULAR, 10**9, "19 to 99999"),
        (dataclasses.replace(REGULAR, bad_s=np.array([[0, 1e3]])), 19, "only 0.0 s of rest"),
        (REGULAR, 19, "No feature has values"),
    ):
        with pytest.raises(InputError, match=text):
            score_features([flat], [movements], permutations)
    for pattern in ("recurence", "spectrum.powr"):
        with pytest.raises(InputError, match=f"No feature matches '{pattern}'"):
            follow_features(simulate("utah,channels=2,seconds=2"), Settings(), [pattern])
