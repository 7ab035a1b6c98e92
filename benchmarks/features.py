"""The live measures as detectors of a monkey's reaches, and checks of that scoring. Needs `RTLFP_DATA`."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import rtlfp
from benchmarks.harness import Row
from rtlfp.calibration.sessions import Movements, find_movements
from rtlfp.evaluation.features import ALPHA, FeatureScores, score_features
from rtlfp.evaluation.tracks import Tracks, follow_features
from tests.regularity import changing_regularity, surrogate

RUNS, SIMULATIONS = 500, 10


def _rows(work: str, scores: FeatureScores) -> Iterator[Row]:
    for row in scores.summary():
        text = "{auc:.2f} at {time_s:+.1f} s, {change}, p {p:.3f}, first at {first_s:+.1f} s; "
        text += "adds {added:+.2f} at {added_time_s:+.1f} s, p {p_added:.3f}"
        yield Row(f"{work}: {row['feature']}", text.format(**row))


def _surrogates(tracks: list[Tracks], movements: list[Movements]) -> Row:
    rng, found = np.random.default_rng(0), np.zeros(2)
    for seed in range(RUNS):
        part = seed % len(tracks)
        labels = surrogate(movements[part], tracks[part].times_s[-1], rng)
        scores = score_features([tracks[part]], [labels], 19, seed)
        found += [np.nanmin(scores.p) <= ALPHA, np.nanmin(scores.p_added) <= ALPHA]
    text = f"any p in {found[0] / RUNS:.1%} of {RUNS} runs, any p_added in {found[1] / RUNS:.1%}"
    return Row(f"Surrogate labels on the monkey's features, p <= {ALPHA}", text)


def _regularity() -> Row:
    networks = power = 0
    for seed in range(SIMULATIONS):
        recording = changing_regularity(seed)
        only = ["recurrence.*.beta", "spectrum.power"]
        rows = rtlfp.evaluate_features(recording, "move", only=only, permutations=199).summary()
        found = [row["feature"] for row in rows if row["p"] <= ALPHA]
        networks += any("transitivity" in name or "path_length" in name for name in found)
        power += any("power" in name for name in found)
    return Row("Only beta's regularity changes", f"T or L in {networks} of {SIMULATIONS}, power in {power}")


def measure() -> Iterator[Row]:
    yield _regularity()
    folder = Path(os.environ.get("RTLFP_DATA", Path(__file__).parents[2] / "shared" / "data")) / "feeding"
    if not (parts := [rtlfp.open_recording(path) for path in sorted(folder.glob("part*.edf"))]):
        yield Row("The monkey's reaches", f"not run: no recordings in {folder}; set RTLFP_DATA")
        return
    tracks = [follow_features(part, rtlfp.Settings(), reference="average") for part in parts]
    reaches = [find_movements(part, "reach") for part in parts]
    quiet = [
        dataclasses.replace(one, bad_s=np.vstack([one.bad_s, find_movements(part, "chewing").spans_s]))
        for one, part in zip(reaches, parts, strict=True)
    ]
    yield from _rows("Reaches against all other time", score_features(tracks, reaches))
    yield from _rows("Reaches against rest without chewing", score_features(tracks, quiet))
    yield _surrogates(tracks, reaches)
