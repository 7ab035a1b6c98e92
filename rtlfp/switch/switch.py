"""The switch as a stage of the pipeline."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from rtlfp.errors import InputError, listing
from rtlfp.jit import bind
from rtlfp.model.channels import match_labels, select
from rtlfp.model.message import Fields
from rtlfp.model.signal import DETECTOR_VERSION, Signal, SignalInfo
from rtlfp.settings.switch import DEFAULT_BAND_HZ, Model, Part, SwitchSettings
from rtlfp.switch import detector, filters
from rtlfp.switch.features import make_features
from rtlfp.switch.gain import POWER
from rtlfp.switch.guard import make_guard
from rtlfp.switch.montage import make_montages
from rtlfp.switch.parameters import PARAMETERS, Parameters
from rtlfp.switch.pooling import TINY
from rtlfp.switch.steps import Observer, advance

COMPARE_S = 0.5  # of the warm-up, after which the stream is compared with the calibration
FEW_CHANNELS = 3  # on which noise alone passes for movement
OTHER_SCALE = 1.4  # ratios of amplitude to the calibration's: of the whole stream,
OTHER_CHANNEL = 5.0  # and of one channel beyond that


class Trace(NamedTuple):
    """The decisions of many hops. All but `states` are NaN where the state is unknown."""

    states: np.ndarray
    p_move: np.ndarray
    odds: np.ndarray  # the detector's own log odds of `move`
    fall: np.ndarray  # of the log power under its baseline


def good_labels(settings: SwitchSettings, info: SignalInfo) -> tuple[str, ...]:
    """The electrodes that the settings choose, less those marked bad."""
    chosen = [info.channels[column] for column in select(info.channels, settings.channels)]
    if not (labels := tuple(channel.label for channel in chosen if not channel.bad)):
        raise InputError("Every electrode of the switch is marked bad. Choose others, or mark fewer.")
    return labels


def find_columns(labels: Sequence[str], info: SignalInfo) -> list[int]:
    """Where the model's channels are in the stream."""
    columns = match_labels(labels, info.labels)
    if missing := [label for label, column in zip(labels, columns, strict=True) if column is None]:
        raise InputError(
            f"The switch was calibrated on channels that the stream lacks: {listing(missing)}. It has "
            f"{listing(info.labels)}. Give them the same labels, or calibrate again with --channels."
        )
    return [column for column in columns if column is not None]


def _make_detector(settings: SwitchSettings, info: SignalInfo, parameters: Parameters) -> detector.Detector:
    """Its warm-up ends within the last hop of `warm_up_s`."""
    stride = filters.stride(info)
    step_s = stride / info.rate_hz
    steps = int(settings.warm_up_s / step_s) - round(parameters.settle_s / step_s) - info.hop // stride + 1
    return detector.make_detector(settings, info.rate_hz, step_s, steps, parameters)


def _trace(decisions: np.ndarray, settings: SwitchSettings, info: SignalInfo) -> Trace:
    steps = info.hop // filters.stride(info)
    hops, confidence = decisions[steps - 1 :: steps], (settings.model or Model()).confidence
    p_move = 1 / (1 + np.exp(-confidence * hops["odds"]))
    return Trace(hops["state"].astype(np.uint8), p_move, hops["odds"], hops["fall"])


def decide_again(
    observations: np.ndarray, settings: SwitchSettings, info: SignalInfo, parameters: Parameters = PARAMETERS
) -> Trace:
    """What a switch with the same features and other settings makes of `Switch.observations`."""
    decisions = np.empty(len(observations), detector.DECISION)
    detector.decide_all(_make_detector(settings, info, parameters), observations, decisions)
    return _trace(decisions, settings, info)


class Switch:
    """Tells rest from movement by the attenuation of beta. docs/detector.md describes the method."""

    def __init__(self, settings: SwitchSettings, info: SignalInfo) -> None:
        self._settings, self._info, self._model = settings, info, settings.model or Model()
        self._parts = parts = self._model.parts or (self._default_part(),)
        self._labels = list(dict.fromkeys(label for part in parts for label in part.channels))
        self._bands_hz = sorted({part.band_hz for part in parts})
        self._detector = _make_detector(settings, info, PARAMETERS)
        columns, step_s = find_columns(self._labels, info), self._detector.model.step_s
        by_peak = self._model.by_peak or not self._model.parts
        self._observer = Observer(
            filters.stride(info),
            -math.expm1(-step_s / self._model.smoothing_s),
            filters.make_bank(self._bands_hz, info.rate_hz, len(columns)),
            make_guard(
                columns, np.isin(columns, select(info.channels, settings.channels)), step_s, PARAMETERS
            ),
            make_features(() if by_peak else parts, self._bands_hz, self._labels),
            make_montages(len(columns) if by_peak else 0),
        )
        self.observations, self._decisions = self._buffers(1)  # of the last hop, or of the last `run`
        self._squares, self._counts = np.zeros(self._observer.bank.banded.shape), np.zeros(len(columns))
        self._comparing = bool(self._model.parts)
        self._notes = self._first_notes()

    def _default_part(self) -> Part:
        labels, band_hz = good_labels(self._settings, self._info), self._settings.band_hz or DEFAULT_BAND_HZ
        return Part(band_hz=band_hz, weight=1.0, channels=labels, rms_uv=(1.0,) * len(labels))

    def _first_notes(self) -> list[str]:
        start = f"the first {self._settings.warm_up_s:g} s are taken as rest."
        notes = [f"Calibrated; {start}" if self._model.parts else f"No calibration: {start}"]
        if not self._model.parts and len(self._labels) <= FEW_CHANNELS:
            notes.append("With so few channels, expect missed movements and false moves. Run rtlfp evaluate.")
        if not self._observer.bank.widths_hz[filters.HIGH]:
            notes.append(f"At {self._info.rate_hz:g} Hz, a drop of gain cannot be told from a movement.")
        if self._settings.longest_move_s == 0:
            notes.append(
                "A move may last for ever: longest_move_s is 0, as in a configuration that states version 1 "
                "or none. Set it under [switch], or write version = 2 at the top."
            )
        return notes

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or found so far."""
        progress, notes = self._detector.progress[0], list(self._notes)
        if progress["flat"]:
            notes.append(
                "The signal has the flat spectrum of an amplifier's noise, so the switch will not say move. "
                "Check that the electrodes are connected."
            )
        if abs(disagreement := float(progress["disagreement"])) > max(
            self._model.depth / 2, self._model.spread
        ):
            notes.append(
                f"Beta at the start was {math.exp(disagreement / 2):.2g} times what the calibration expects "
                "at this gain. The switch leans to the lower level, so it may miss movements at first."
            )
        return tuple(notes)

    def _buffers(self, hops: int) -> tuple[np.ndarray, np.ndarray]:
        steps = hops * self._info.hop // self._observer.stride
        return np.zeros(steps, detector.OBSERVATION), np.zeros(steps, detector.DECISION)

    def bind(self, signal: Signal) -> Callable[[int, int], None]:
        """Make `take`, the call that takes a range of rows from this buffer, which each hop fills anew."""
        arrays, out = (signal.samples, signal.faults, signal.gaps), (self.observations, self._decisions)
        self.take = bind(advance, self._observer, self._detector, arrays, out)
        return self.take

    def decision(self) -> tuple[int, float, str]:
        """Once a hop's last row is taken: the state, `p_move` (NaN if it is unknown), and why it is so."""
        state, reason, odds, *_ = self._decisions.item(-1)
        return state, 1 / (1 + math.exp(-self._model.confidence * odds)), detector.REASONS[reason]

    def evidence(self) -> Fields:
        """What the newest decision rests on: log powers, and log odds. What is not known is NaN."""
        (_, _, odds, fall, boundary), model = self._decisions.item(-1), self._detector.model
        reason, powers, _ = self.observations.item(-1)
        power = math.nan if reason else powers.item(POWER)
        levels = {"power": power, "baseline": power + fall, "boundary": power + fall - boundary}
        return levels | {"odds": odds, "enter": model.enter, "leave": model.leave}

    def take_baseline(self) -> None:
        """Warm up again."""
        self._detector.progress[["cause", "steps", "lost_s", "moved_s"]] = (detector.WARMING_UP, 0, 0, 0)

    def set_caution(self, caution: float) -> None:
        """Move the thresholds, and keep all that was learnt."""
        self._settings = replace(self._settings, caution=caution)
        model = _make_detector(self._settings, self._info, PARAMETERS).model
        self._detector = self._detector._replace(model=model)
        self.take = partial(self.take.func, self._observer, self._detector, *self.take.args[2:])

    @property
    def warming_up(self) -> bool:
        return bool(self._detector.progress[0]["cause"])

    @property
    def caution(self) -> float:
        return self._settings.caution

    @property
    def signal_lost(self) -> bool:
        """Whether the channels carry only noise."""
        return self._decisions.item(-1)[1] == detector.NO_SIGNAL

    @property
    def columns(self) -> np.ndarray:
        """Where its channels are in the signal."""
        return self._observer.guard.columns

    def prepare(self) -> None:
        """Do the work that need not precede a decision. Call it after each one."""
        if self._comparing:
            good = self._observer.guard.wait == 0
            self._squares += self._observer.bank.banded**2 * good
            self._counts += good
            if np.median(self._counts) >= max(COMPARE_S * self._info.rate_hz / self._info.hop, 8):
                self._comparing = False
                self._compare()

    def _compare(self) -> None:
        """Say if the scale is not the calibration's, and drop the channels that are no longer alike."""
        index = {label: i for i, label in enumerate(self._labels)}
        live, calibrated = np.zeros((2, len(index)))
        for part in self._parts:
            members = [index[label] for label in part.channels]
            live[members] += self._squares[self._bands_hz.index(part.band_hz), members]
            calibrated[members] += np.square(part.rms_uv)
        known = np.flatnonzero(self._counts >= self._counts.max() / 2)
        ratios = np.log(live[known] / self._counts[known] / calibrated[known] + TINY) / 2
        scale = float(np.median(ratios))
        if abs(scale) > math.log(OTHER_SCALE):
            self._notes.append(
                f"The scale differs from the calibration's: beta is {math.exp(scale):.2g} times as large. "
                "The switch allows for that."
            )
        odd = known[np.abs(ratios - scale) > math.log(OTHER_CHANNEL)]
        if 0 < len(odd) < len(known) / 2:
            self._observer.guard.wait[odd] = -1
            self._observer.features.members["power"] = 0
            self._detector.progress[["cause", "steps"]] = (detector.WARMING_UP, 0)
            names = listing(self._labels[i] for i in odd)
            self._notes.append(f"The switch leaves out channels that are unlike in the calibration: {names}.")

    def run(self, signal: Signal) -> Trace:
        """Decide on every whole hop of a signal, as it would live."""
        hop, done, hops = self._info.hop, 0, len(signal) // self._info.hop
        self.observations, self._decisions = self._buffers(hops)
        self.bind(signal)
        while done < hops:
            stop = done + 1 if self._comparing else hops
            self.take(done * hop, stop * hop)
            self.prepare()
            done = stop
        return _trace(self._decisions, self._settings, self._info)

    def describe(self) -> Fields:
        """What explains the decisions. The delay is that of the band filters and the smoothing."""
        delays_s = [filters.evidence_delay_s(part.band_hz, self._info.rate_hz) for part in self._parts]
        band_delay_s = np.average(delays_s, weights=[part.weight for part in self._parts])
        names = ("min_move_s", "min_rest_s", "warm_up_s", "caution")
        return {
            "detector": DETECTOR_VERSION,
            "calibrated": bool(self._model.parts),
            "labels": [self._info.labels[column] for column in self.columns],
            "bands_hz": [list(band) for band in self._bands_hz],
            "filter_delay_s": float(band_delay_s) + self._model.smoothing_s,
            "longest_move_s": limit_s if math.isfinite(limit_s := self._settings.move_limit_s) else 0.0,
            **{name: getattr(self._settings, name) for name in names},
        }
