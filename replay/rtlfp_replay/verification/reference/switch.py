"""The plain form of `state` and `state.NAME`, and their distance from zero-phase beta power.

SciPy filters the whole signal at once, and a linear solve fills in damaged channels. The constants are
stated again, so that a change to the engine's shows here.
"""

from collections.abc import Iterator

import numpy as np
from scipy import signal as sp

from rtlfp.model.channels import match_labels, select
from rtlfp.settings.switch import Model, Part, SwitchSettings
from rtlfp_replay.verification.checks import Case, Check, agree, distance
from rtlfp_replay.verification.reference.switch_detector import PlainDetector

_TOLERANCE = 1e-5
_MOST_VALUES = 4_000_000  # samples times channels; the comparison ends there, but not within 10 s
_MOST_SHOWN = 32  # channels in the zero-phase power


def _parts(settings: SwitchSettings, case: Case) -> tuple[Part, ...]:
    if settings.model and settings.model.parts:
        return settings.model.parts
    chosen = [case.info.channels[column] for column in select(case.info.channels, settings.channels)]
    labels = tuple(channel.label for channel in chosen if not channel.bad)
    band_hz = settings.band_hz or (13, 30)
    return (Part(band_hz=band_hz, weight=1, channels=labels, rms_uv=(1,) * len(labels)),)


class _Votes:
    """The log powers of one part: one behind its filters, or else one for each channel."""

    def __init__(self, part: Part, share: float, labels: list[str], banded: np.ndarray) -> None:
        self.members = [labels.index(label) for label in part.channels]
        self.banded, self.rms_uv = banded[:, self.members], np.array(part.rms_uv)
        count = 1 if part.filters else len(self.members)
        self.share, self._filters = share / count, np.array(part.filters).T
        self.power, self.level, self.seen, self.change, self.kept = np.zeros((5, count))
        lower = np.array([np.pad(row, (0, len(self.members) - len(row))) for row in part.precision])
        self._precision = lower + np.tril(lower, -1).T if part.filters else lower
        self._present = np.zeros(0, bool)

    def _energy(self, step: int, present: np.ndarray) -> np.ndarray:
        if not self._filters.size:
            self.kept = present.astype(float)
            return self.banded[step] ** 2
        if not np.array_equal(present, self._present):
            self._present, absent = present, ~present
            self._regression = -np.linalg.solve(
                self._precision[absent][:, absent], self._precision[absent][:, present]
            )
            unexplained = np.linalg.solve(self._precision[absent][:, absent], self._filters[absent])
            self.kept = np.array([1 - np.sum(self._filters[absent] * unexplained)])
        values = self.banded[step] / self.rms_uv
        values[~present] = self._regression @ values[present]
        return np.sum((values @ self._filters) ** 2) / np.maximum(self.kept, 0.5)

    def measure(self, step: int, voting: np.ndarray, smoothing: float) -> None:
        energy = self._energy(step, voting[self.members])
        self.power += (self.kept >= 0.5) * np.where(self.power, smoothing, 1) * (energy - self.power)
        self.change = np.log(self.power + 1e-200) - self.level

    def align(self, pooled: float, adapt: float) -> None:
        self.seen += self.kept >= 0.5
        self.level += (
            (self.kept >= 0.5) * np.maximum(1 / np.maximum(self.seen, 1), adapt) * (self.change - pooled)
        )


class _Witness:
    """Power above beta, by which channels are taken out and a change of gain is seen."""

    def __init__(self, chosen: np.ndarray, step_s: float, learn: int) -> None:
        self.allowed, self._learn = chosen, learn
        self._settle, self._smoothing = round(0.2 / step_s), 1 - np.exp(-step_s / 0.05)
        self._wait = np.full(len(chosen), self._settle)
        self._power, self._level, self._change, self._seen = np.zeros((4, len(chosen)))
        self._centre = self._beta = 0.0

    @property
    def voting(self) -> np.ndarray:
        return self.allowed & (self._wait == 0)

    def listen(self, energy: np.ndarray, beta: np.ndarray, hit: np.ndarray) -> float:
        """Take one step, and return the voting channels' mean change."""
        heard, learnt = self.allowed & ~hit, self._seen >= self._learn
        self._power += heard * np.where(self._power, self._smoothing, 1) * (energy - self._power)
        self._change = np.where(heard, np.log(self._power + 1e-200) - self._level, self._change)
        mean = 0.0
        if (heard & learnt).any():
            mean = self._change[heard & learnt].mean()
            self._centre += np.clip(self._change[heard & learnt] - self._centre, -1, 1).mean()
        odd = (self._change < min(self._centre, 0) - 3.4) | (self._change > max(self._centre, mean, 0) + 3.4)
        self._wait = np.where(hit | (odd & learnt), self._settle, np.maximum(self._wait - 1, 0))
        voting = self.voting
        self._beta += self._smoothing * (np.sum(beta[voting] ** 2) - self._beta)
        audible = (voting & learnt).any() and self._power[voting].sum() > 1e-5 * self._beta
        return float(self._change[voting & learnt].mean()) if audible else 0.0

    def accept(self, change: float) -> None:
        self._centre -= change
        self._level += change
        self._change -= change

    def follow(self, adapt: float) -> None:
        self._seen += self.voting
        change = np.where(self._seen > self._learn, np.clip(self._change, -1.5, 0.5), self._change)
        self._level += self.voting * np.maximum(1 / np.maximum(self._seen, 1), adapt) * change


class _PlainSwitch:
    def __init__(self, settings: SwitchSettings, case: Case) -> None:
        info, parts, self._model = case.info, _parts(settings, case), settings.model or Model()
        labels = list(dict.fromkeys(label for part in parts for label in part.channels))
        self.columns = np.array(match_labels(labels, info.labels))
        divisors = [count for count in range(1, info.hop + 1) if info.hop % count == 0]
        stride = min(divisors, key=lambda count: abs(count / info.rate_hz - 0.01))
        self._step_s, self._steps = stride / info.rate_hz, info.hop // stride
        self.hops = min(len(case.signal), max(_MOST_VALUES // len(labels), info.samples(10))) // info.hop
        signal = case.signal.part(0, self.hops * info.hop)
        samples, shape = signal.samples[:, self.columns].astype(float), (-1, stride, len(labels))
        banded = {
            band: sp.sosfilt(sp.butter(2, band, "bandpass", fs=info.rate_hz, output="sos"), samples, axis=0)
            for band in {part.band_hz for part in parts}
        }
        banded = {band: values[stride - 1 :: stride] for band, values in banded.items()}
        self._beta, self._energy = (
            banded[max(banded)],
            _above_beta(samples, info.rate_hz).reshape(shape).sum(1),
        )
        self._hit = ((signal.faults[:, self.columns] != 0) | signal.gaps[:, None]).reshape(shape).any(1)
        total = sum(part.weight for part in parts)
        self._votes = [_Votes(part, part.weight / total, labels, banded[part.band_hz]) for part in parts]
        self._learn = int(settings.warm_up_s / self._step_s) - round(0.2 / self._step_s) - self._steps
        chosen = np.isin(self.columns, select(info.channels, settings.channels))
        self._witness = _Witness(chosen, self._step_s, self._learn)
        self._detector, self._adapt = PlainDetector(settings, self._step_s), self._step_s / settings.adapt_s
        self._enough = max(0.5 * info.rate_hz / info.hop, 8) if self._model.parts else None
        self._heard: dict[int, np.ndarray] = {}  # until then: who voted at the end of each hop
        self._warm = False

    def _pooled(self, step: int) -> tuple[float, float]:
        """The mean change of the votes that know their level, and their weight."""
        total = weight = 0.0
        for votes in self._votes:
            votes.measure(step, self._witness.voting, 1 - np.exp(-self._step_s / self._model.smoothing_s))
            weights = votes.share * votes.kept * (votes.kept >= 0.5) * (votes.seen >= self._learn)
            total, weight = total + float(weights @ votes.change), weight + float(weights.sum())
        return (total / weight if weight else 0.0), weight

    def _step(self, step: int) -> str:
        change = self._witness.listen(self._energy[step], self._beta[step], self._hit[step])
        if self._witness.voting.mean() < 0.5:
            return self._detector.interrupt()
        power, weight = self._pooled(step)
        if weight >= 0.3:
            self._warm = True
            self._witness.accept(self._detector.track_gain(power, change))
            state = self._detector.decide(power)
        elif self._warm:
            return self._detector.interrupt()
        else:
            state, self._detector.recover_s = "unknown", 0.0
        if (state != "unknown" or not self._warm) and not self._detector.falling:
            self._witness.follow(self._adapt)
            for votes in self._votes:
                votes.align(power, self._adapt)
        return state

    def _drop_unlike(self) -> None:
        """Leave out channels whose amplitude so far is unlike the calibration's, beyond a common gain."""
        steps, heard = list(self._heard), np.array(list(self._heard.values()))
        counts, (live, calibrated) = heard.sum(0), np.zeros((2, heard.shape[1]))
        for votes in self._votes:
            live[votes.members] += np.sum(votes.banded[steps] ** 2 * heard[:, votes.members], axis=0)
            calibrated[votes.members] += votes.rms_uv**2
        known = counts >= counts.max() / 2
        ratios = np.log(live / np.maximum(counts, 1) / calibrated + 1e-200) / 2
        odd = known & (np.abs(ratios - np.median(ratios[known])) > np.log(5))
        if 0 < odd.sum() < known.sum() / 2:
            self._witness.allowed &= ~odd
            for votes in self._votes:
                votes.seen[:] = votes.power[:] = 0

    def run(self) -> Iterator[tuple[str, float]]:
        """The state and `p_move` of each hop."""
        for last in range(self._steps - 1, self.hops * self._steps, self._steps):
            state = [self._step(step) for step in range(last - self._steps + 1, last + 1)][-1]
            p_move = 1 / (1 + np.exp(-self._model.confidence * self._detector.odds))
            yield state, np.nan if state == "unknown" else p_move
            if self._enough:
                self._heard[last] = self._witness.voting
                if np.median(np.sum(list(self._heard.values()), axis=0)) >= self._enough:
                    self._enough = None
                    self._drop_unlike()


def _above_beta(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    edge_hz = np.clip(0.3 * rate_hz, 45, 65)
    if edge_hz > 0.4 * rate_hz:
        return np.zeros_like(samples)
    return sp.sosfilt(sp.butter(8, edge_hz, "highpass", fs=rate_hz, output="sos"), samples, axis=0) ** 2


def _zero_phase_fall(case: Case, columns: np.ndarray, hops: int) -> np.ndarray:
    """Minus the log of the mean Hilbert amplitude in 13-30 Hz, at each hop."""
    shown = np.unique(columns[np.linspace(0, len(columns) - 1, _MOST_SHOWN).astype(int)])
    samples = case.signal.samples[: hops * case.info.hop, shown].astype(float)
    sos = sp.butter(
        4, (13, min(30, 0.45 * case.info.rate_hz)), "bandpass", fs=case.info.rate_hz, output="sos"
    )
    amplitude = np.abs(sp.hilbert(sp.sosfiltfilt(sos, samples, axis=0, padlen=0), axis=0))
    return -np.log(amplitude[case.info.hop - 1 :: case.info.hop] + 1e-100).mean(axis=1)


def compare(case: Case) -> Iterator[Check]:
    named = {f"state.{name}": table for name, table in case.settings.switches.items()}
    for topic, settings in ({"state": case.settings.switch} | named).items():
        if topic not in case.results:
            continue
        plain = _PlainSwitch(settings, case)
        states, chances = (np.array(column) for column in zip(*plain.run(), strict=True))
        got = {name: case.results[topic][name][: plain.hops] for name in ("state", "p_move")}
        wrong = np.count_nonzero(got["state"] != states) if len(got["state"]) == plain.hops else plain.hops
        yield Check(topic, "reference", "state", f"{wrong} of {plain.hops} decisions differ", not wrong)
        yield agree(topic, "p_move", got["p_move"], chances, _TOLERANCE)
        ideal, hop_s = _zero_phase_fall(case, plain.columns, plain.hops), case.info.hop / case.info.rate_hz
        yield distance(topic, "p_move, against the fall of beta", got["p_move"], ideal, hop_s)
