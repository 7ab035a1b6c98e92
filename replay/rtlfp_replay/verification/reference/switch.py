"""Compare each switch with its plain form, on the input that `frontend` has checked."""

from collections.abc import Iterator

import numpy as np
from scipy import signal as sp

from rtlfp.model.signal import STATE_NAMES, UNKNOWN
from rtlfp_replay.verification.checks import Case, Check, agree, distance, same
from rtlfp_replay.verification.reference.recursions import before
from rtlfp_replay.verification.reference.switch_features import Observation
from rtlfp_replay.verification.reference.switch_states import decide

_TOLERANCE = 1e-6


def _zero_phase_fall(case: Case, observed: Observation) -> np.ndarray:
    """Minus the mean log beta power of the switch's channels, with no delay, for each hop."""
    sos = sp.butter(2, observed.beta_hz, "bandpass", fs=case.info.rate_hz, output="sos")
    banded = sp.sosfiltfilt(sos, case.signal.samples[:, observed.columns], axis=0, padlen=0)
    hop = case.info.hop
    weight = -np.expm1(-hop / case.info.rate_hz / observed.model.smoothing_s)
    power = sp.filtfilt([weight], [1, weight - 1], banded[hop - 1 :: hop] ** 2, axis=0, padlen=0)
    return -np.log(power + 1e-20).mean(axis=1)


def compare(case: Case) -> Iterator[Check]:
    assert case.switch_signal
    tables = {"state": case.settings.switch} | {f"state.{k}": v for k, v in case.settings.switches.items()}
    hop = case.info.hop
    for topic, settings in tables.items():
        got, observed = case.results[topic], Observation(settings, case.info, case.switch_signal)
        states, p_move = decide(observed)
        yield same(topic, "state", got["state"], np.array(STATE_NAMES)[states])
        yield agree(topic, "p_move", got["p_move"], p_move, _TOLERANCE)
        ends = np.arange(1, len(states) + 1) * hop * case.info.factor - 1
        expected = np.column_stack([ends, states != before(states, UNKNOWN), states == UNKNOWN])
        fields = np.column_stack([got["sample"], got["changed"], got["reason"] != ""])
        yield same(topic, "sample, changed and reason", fields, expected)
        if topic == "state":
            in_force = np.r_[UNKNOWN, states][np.arange(1, len(case.signal) + 1) // hop]
            yield same("signal", "states", case.signal.states, in_force)
        ideal = _zero_phase_fall(case, observed)
        yield distance(topic, "p_move, with the fall of beta", got["p_move"], ideal, hop / case.info.rate_hz)
