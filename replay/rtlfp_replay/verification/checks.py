"""The rows of `verify`'s table, and what a reference needs to make them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from rtlfp.files.recording import Recording
from rtlfp.model.message import Results
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings import Settings

Against = Literal["one pass", "live", "reference", "zero-phase"]


@dataclass(frozen=True)
class Case:
    """The engine's one-pass results over the start of a recording, with their input."""

    recording: Recording
    settings: Settings
    info: SignalInfo
    signal: Signal  # the front end's output from sample 0, with the main switch's states
    results: Results
    switch_signal: Signal | None = None  # the output of the switches' own front end
    envelope_signal: Signal | None = None  # as `signal`, but blind to a mains that was found in the file

    def ends(self, topic: str) -> np.ndarray:
        """For each message of `topic`, the count of signal samples up to its window's end."""
        return self.results[topic]["sample"] // self.info.factor + 1


class Overlay(NamedTuple):
    """One live series and its offline form, for the page."""

    label: str
    x_label: str
    x: np.ndarray
    live: np.ndarray
    offline: np.ndarray


@dataclass(frozen=True)
class Check:
    """One comparison. `passed` is None for a figure that is only reported."""

    topic: str
    against: Against
    subject: str
    finding: str
    passed: bool | None
    value: float | None = None  # the figure in the finding, where it has one
    limit: float | None = None
    overlay: Overlay | None = None


def agree(topic: str, subject: str, got: np.ndarray, expected: np.ndarray, tolerance: float) -> Check:
    """Check that two arrays have NaN in the same places and differ by at most `tolerance` elsewhere."""
    got, expected = np.asarray(got, float), np.asarray(expected, float)
    if got.shape != expected.shape:
        return Check(topic, "reference", subject, f"shape {got.shape}, expected {expected.shape}", False)
    if lone := np.count_nonzero(np.isnan(got) != np.isnan(expected)):
        return Check(topic, "reference", subject, f"{lone} values are NaN on one side only", False)
    known = ~np.isnan(expected)
    if not known.any():
        return Check(topic, "reference", subject, "no values to compare", None)
    error = float(np.abs(got[known] - expected[known]).max())
    finding, value = f"error {error:.2g}, limit {tolerance:.2g}", error if np.isfinite(error) else None
    return Check(topic, "reference", subject, finding, bool(error <= tolerance), value, float(tolerance))


def same(topic: str, subject: str, got: np.ndarray, expected: np.ndarray) -> Check:
    """Check that two arrays of codes, flags or names are equal."""
    if got.shape != expected.shape:
        return Check(topic, "reference", subject, f"shape {got.shape}, expected {expected.shape}", False)
    if len(rows := np.nonzero(got != expected)[0]):
        finding = f"{len(rows)} of {got.size} values differ, from row {rows[0]}"
        return Check(topic, "reference", subject, finding, False)
    return Check(topic, "reference", subject, f"{got.size} values identical", True)


def best_lag(causal: np.ndarray, ideal: np.ndarray, most: int) -> tuple[int, float]:
    """The delay of `causal`, in rows up to `most`, with the best mean correlation over columns."""

    def correlation(lag: int) -> float:
        late = causal[lag:].reshape(len(causal) - lag, -1).astype(float)
        early = ideal[: len(ideal) - lag].reshape(late.shape).astype(float)
        known = np.isfinite(late) & np.isfinite(early)
        count = np.maximum(known.sum(0), 1)
        a, b = (np.where(known, x - np.where(known, x, 0).sum(0) / count, 0) for x in (late, early))
        spread = np.sqrt((a * a).sum(0) * (b * b).sum(0))
        usable = (count > 2) & (spread > 0)
        return float(np.mean((a * b).sum(0)[usable] / spread[usable])) if usable.any() else -np.inf

    scores = [correlation(lag) for lag in range(min(most + 1, len(causal) // 2))] or [-np.inf]
    return int(np.argmax(scores)), max(scores)


def distance(topic: str, subject: str, causal: np.ndarray, ideal: np.ndarray, step_s: float) -> Check:
    """Report how a strictly causal series, one row each `step_s`, trails its zero-phase form."""
    lag, correlation = best_lag(causal, ideal, max(1, round(0.4 / step_s)))
    finding = f"r = {correlation:.3f} at a delay of {1000 * lag * step_s:.0f} ms"
    return Check(
        topic, "zero-phase", subject, finding if np.isfinite(correlation) else "too little data", None
    )
