"""The switch as a stage of the pipeline."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtlfp.dsp.bands import group_delay_s
from rtlfp.errors import listing
from rtlfp.jit import bind
from rtlfp.model.channels import select
from rtlfp.model.message import Fields
from rtlfp.model.signal import UNKNOWN, Signal, SignalInfo
from rtlfp.settings.switch import Model, SwitchSettings
from rtlfp.switch import detector, guard, layout
from rtlfp.switch.steps import advance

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


class Switch:
    """Tells rest from movement by the attenuation of beta. docs/switch.md describes the method."""

    def __init__(self, settings: SwitchSettings, info: SignalInfo) -> None:
        self._settings, self._info, self._model = settings, info, settings.model or Model()
        self._parts = parts = layout.parts_for(settings, info)
        self._labels = list(dict.fromkeys(label for part in parts for label in part.channels))
        self._bands_hz = sorted({part.band_hz for part in parts})
        self._stride = layout.stride(info)
        self._step_s = self._stride / info.rate_hz
        self._bank = layout.make_bank(self._bands_hz, info.rate_hz, len(self._labels))
        smoothing = -math.expm1(-self._step_s / self._model.smoothing_s)
        ballot = layout.make_ballot(parts, self._bands_hz, self._labels, smoothing)
        self._guard, self._detector = self._make_guard(), self._make_detector()
        self._channels, self._votes = self._make_channels(), ballot.votes
        self._arrays = (self._bank, ballot, self._channels, self._guard, self._detector)
        self._out = np.zeros((info.hop // self._stride, 4))
        self._last = self._out[-1]
        self._squares, self._counts = np.zeros(self._bank.banded.shape), np.zeros(len(self._labels))
        self._comparing = bool(self._model.parts)
        start = f"the first {settings.warm_up_s:g} s are taken as rest."
        self.notes: tuple[str, ...] = (
            f"Calibrated; {start}" if self._comparing else f"No calibration: {start}",
        )
        if not self._comparing and len(self._labels) <= FEW_CHANNELS:
            self.notes += ("With so few channels, expect several false moves a minute. Run rtlfp evaluate.",)
        if not len(self._bank.witness_sos):
            self.notes += (f"At {info.rate_hz:g} Hz, a drop of gain cannot be told from a movement.",)

    def _make_guard(self) -> np.ndarray:
        state, step_s = np.zeros(1, guard.GUARD), self._step_s
        state["settle"] = settle = round(guard.SETTLE_S / step_s)
        state["learn"] = int(self._settings.warm_up_s / step_s) - settle - self._info.hop // self._stride
        state["smoothing"] = -math.expm1(-step_s / guard.SMOOTHING_S)
        state["adapt"] = step_s / self._settings.adapt_s
        return state

    def _make_detector(self) -> np.ndarray:
        state = np.zeros(1, detector.DETECTOR)
        for name in ("adapt_s", "min_move_s", "min_rest_s"):
            state[name] = getattr(self._settings, name)
        state["enter"], state["leave"] = detector.thresholds(self._settings.caution)
        state["step_s"], state["learnt_s"] = self._step_s, self._settings.warm_up_s
        state["depth"] = self._model.depth
        state["border"], state["trust"] = detector.temperament(self._model.depth, self._model.spread)
        state["looks_per_s"] = detector.looks_per_s(self._model.smoothing_s)
        state["variance"] = self._model.spread**2
        state["noise"] = detector.FIRST_NOISE
        return state

    def _make_channels(self) -> np.ndarray:
        columns = layout.find_columns(self._labels, self._info)
        chosen = set(select(self._info.channels, self._settings.channels))
        channels = np.zeros(len(columns), guard.CHANNEL)
        channels["column"] = columns
        channels["wait"] = np.where([column in chosen for column in columns], self._guard["settle"], -1)
        return channels

    def bind(self, hop: Signal) -> Callable[[int, int], None]:
        """The call that takes a range of rows from this buffer, which is filled anew for each hop."""
        return self._bind(hop, self._out)

    def _bind(self, signal: Signal, out: np.ndarray) -> Callable[[int, int], None]:
        return bind(advance, self._arrays, (signal.samples, signal.faults, signal.gaps), self._stride, out)

    def decision(self) -> tuple[int, float, str]:
        """Once a hop's last row is taken: the state, `p_move` (NaN if it is unknown), and why it is so."""
        state, reason, odds, _ = self._last.tolist()
        p_move = 1 / (1 + math.exp(-self._model.confidence * odds)) if state else math.nan
        return int(state), p_move, detector.REASONS[int(reason)]

    def prepare(self) -> None:
        """Do the work that need not precede a decision. Call it after each one."""
        if self._comparing:
            sound = self._channels["wait"] == 0
            self._squares += self._bank.banded**2 * sound
            self._counts += sound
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
        ratios = np.log(live[known] / self._counts[known] / calibrated[known] + guard.TINY) / 2
        scale = float(np.median(ratios))
        if abs(scale) > math.log(OTHER_SCALE):
            self.notes += (
                f"The scale differs from the calibration's: beta is {math.exp(scale):.2g} times as large. "
                "The switch allows for that.",
            )
        odd = known[np.abs(ratios - scale) > math.log(OTHER_CHANNEL)]
        if 0 < len(odd) < len(known) / 2:
            self._channels["wait"][odd] = -1
            self._votes["seen"] = self._votes["power"] = 0
            names = listing(self._labels[i] for i in odd)
            self.notes += (f"The switch leaves out channels that are unlike in the calibration: {names}.",)

    def run(self, signal: Signal) -> Trace:
        """Decide on every whole hop of a signal, as it would live."""
        hop, steps = self._info.hop, len(self._out)
        out = np.empty((len(signal) // hop * steps, 4))
        take, done, hops = self._bind(signal, out), 0, len(signal) // hop
        while done < hops:
            stop = done + 1 if self._comparing else hops
            take(done * hop, stop * hop)
            self.prepare()
            done = stop
        states, _, odds, fall = out[steps - 1 :: steps].T
        odds, fall = (np.where(states == UNKNOWN, np.nan, values) for values in (odds, fall))
        return Trace(states.astype(np.uint8), 1 / (1 + np.exp(-self._model.confidence * odds)), odds, fall)

    def describe(self) -> Fields:
        """What explains the decisions. The delay is that of the band filters and the smoothing."""
        delays_s = [
            group_delay_s(sos, math.sqrt(low * high), self._info.rate_hz)
            for sos, (low, high) in zip(self._bank.sos, self._bands_hz, strict=True)
        ]
        band_delay_s = np.average(np.take(delays_s, self._votes["band"]), weights=self._votes["weight"])
        return {
            "calibrated": bool(self._model.parts),
            "labels": [self._info.labels[column] for column in self._channels["column"]],
            "bands_hz": [list(band) for band in self._bands_hz],
            "filter_delay_s": float(band_delay_s) + self._model.smoothing_s,
            **{
                name: getattr(self._settings, name)
                for name in ("min_move_s", "min_rest_s", "warm_up_s", "caution")
            },
        }
