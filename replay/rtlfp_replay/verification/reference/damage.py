"""The plain form of the damage checks on one channel, from docs/service.md and docs/detector.md."""

from typing import NamedTuple

import numpy as np

from rtlfp.model.signal import Fault
from rtlfp.settings.tables import CheckSettings
from rtlfp_replay.verification.reference.recursions import before, held, latest, running_mean


class Damage(NamedTuple):
    """What a channel shows by itself. Each has one row a sample."""

    steps: np.ndarray  # 0 where there is none
    faults: np.ndarray  # before the hold
    examined: np.ndarray  # it has a step
    repeated: np.ndarray  # it is 0, or not known to differ from the one before
    log_chance: np.ndarray  # of a repeat here, with the run before it


def _log_repeat_chance(smallest: np.ndarray, roughness: np.ndarray) -> np.ndarray:
    return np.log(np.clip(smallest / (roughness + 1e-300), 1e-3, 1))


def _envelope(values: np.ndarray, floor: float) -> np.ndarray:
    """`top = max(value, top ← value)`: the running mean, plus the largest lead over it as that decays."""
    if not len(values):
        return values
    mean = values[0] + running_mean(values - values[0], floor)
    decay = np.cumsum(np.r_[0, np.log1p(-np.maximum(1 / np.arange(2, len(values) + 1), floor))])
    return mean + np.exp(np.maximum.accumulate(np.log(np.maximum(values - mean, 0)) - decay) + decay)


def _looping(steps: np.ndarray, rate_hz: float) -> np.ndarray:
    """Equal runs of steps are found by sorting a random projection of each."""
    count, span = len(steps), 8 if rate_hz <= 500 else 16
    padded, keys = np.r_[np.zeros(span), steps], np.zeros(count)
    for age, weight in enumerate(np.random.default_rng(0).normal(size=span)):
        keys += weight * padded[span - age : span - age + count]
    order, periods = np.argsort(keys, kind="stable"), np.full(count, np.inf)
    equal = (np.diff(keys[order]) == 0) & (keys[order[1:]] != 0)
    periods[order[:-1][equal]] = np.diff(order)[equal]
    until = np.zeros(count)
    for interval in (max(1, round(seconds * rate_hz)) for seconds in (0.03, 0.25, 2)):
        at = interval - 1 if (periods <= interval).any() else count
        while at < count:
            period = periods.item(at)
            at += int(min(period, interval))
            if period <= interval:
                until[at] = max(until[at], at + period)
    return np.maximum.accumulate(until) > np.arange(count)


def examine(
    values: np.ndarray, gaps: np.ndarray, settings: CheckSettings, rate_hz: float, for_switch: bool
) -> Damage:
    """Roughness and flatness depend on each other's past, so they are iterated to their fixed point."""
    missing = ~(np.abs(values) < 1e20)
    changes = values - before(np.where(missing, np.nan, values), np.nan)
    examined = ~missing & ~gaps & np.isfinite(changes)
    all_steps = np.where(examined, changes, 0)
    steps, bends = all_steps[examined], np.abs(np.diff(all_steps, prepend=0))[examined]
    still, floor = steps == 0, 1 / max(rate_hz, 32)
    smallest, run_start = np.minimum.accumulate(np.where(still, np.inf, np.abs(steps))), latest(~still)
    straight = np.arange(len(steps)) - latest(bends != 0) >= max(8, round(settings.flat_s * rate_hz))
    flat, roughness, log_run = straight, np.full(len(steps), np.inf), np.zeros(len(steps))
    while True:
        usual = np.where(np.cumsum(~flat) > 32, np.maximum(before(roughness, 0), smallest), np.inf)
        guess = roughness, flat
        roughness = held(running_mean(np.minimum(bends, 8 * usual)[~flat], floor), ~flat, 0)
        if still.any():
            total = np.cumsum(np.r_[0, still * _log_repeat_chance(smallest, before(roughness, 0))])
            log_run = total[1:] - total[run_start + 1]
        flat = straight | (log_run < np.log(2e-6))
        if (flat == guess[1]).all() and not (np.abs(roughness - guess[0]) > 1e-9 * roughness).any():
            break
    own, level = np.where(flat, Fault.FLAT, Fault.NONE), values[examined]
    if (suspect := flat & still & (level != 0)).any():
        top, bottom = (sign * held(_envelope(sign * level[~flat], floor), ~flat, 0) for sign in (1, -1))
        own[suspect & (np.abs(level - (top + bottom) / 2) > (top - bottom) / 4)] = Fault.CLIPPED
    if for_switch:
        own[~flat & _looping(steps, rate_hz)] = Fault.FLAT
    else:
        own[~flat & (bends > settings.artefact_ratio * usual)] = Fault.ARTEFACT
    faults = np.where(missing, Fault.NAN, Fault.NONE).astype(np.uint8)
    faults[examined] = own
    log_chance = before(held(log_run + _log_repeat_chance(smallest, roughness), examined, 0), 0)
    return Damage(all_steps, faults, examined, (values == 0) | ~(np.abs(changes) > 0), log_chance)


def with_hold(faults: np.ndarray, hold: int) -> np.ndarray:
    """Each fault lasts for `hold` further samples, unless another comes."""
    last = latest(faults != 0)
    return np.where((last >= 0) & (np.arange(len(faults)) - last <= hold), faults[last], 0).astype(np.uint8)
