"""What a scenario plants: the array, the trials, and every value that an analysis should recover."""

import math
from typing import NamedTuple

import numpy as np

from rtlfp.simulator.scenario import Scenario

PITCH_MM = 0.4
GROUPS = ("arm", "trunk", "leg")  # thirds of the array along x
BREAKAGES = ("flat", "noisy", "clipped")
ENDLESS_SPAN_S = 600.0  # stands for the length of a run that has no end
ELSEWHERE = 0.25  # the amplitude of beta outside a focus, which movement leaves as it is
_JITTERS = 4099  # trials, after which their timing repeats


class Link(NamedTuple):
    """Two channels, by index, of which the follower repeats the leader's background."""

    leader: int
    follower: int
    delay_s: float


def grid_mm(channels: int) -> np.ndarray:
    """Positions as (channel, 2) on a square grid; for 96 channels, 10 by 10 without the corners."""
    side = math.ceil(math.sqrt(channels))
    cells = [(x, y) for y in range(side) for x in range(side)]
    if channels == 96:
        cells = [(x, y) for x, y in cells if x % 9 or y % 9]
    return np.round(PITCH_MM * np.array(cells[:channels], float), 6)


def _arrival_s(positions_mm: np.ndarray, direction_rad: float, speed_m_s: float) -> np.ndarray:
    """When a plane front reaches each electrode, counted from the array's centre."""
    along_mm = (positions_mm - positions_mm.mean(axis=0)) @ [np.cos(direction_rad), np.sin(direction_rad)]
    return along_mm / 1000 / speed_m_s


class Truth:
    """The ground truth of a simulation. Channels are given by index, from 0.

    Attributes
    ----------
    scenario
        Every key of the scenario, with its value.
    positions_mm, groups
        Each electrode's x and y, and whether it lies over `arm`, `trunk` or `leg`.
    midpoints_s
        For each electrode, the time from a cue until beta is halfway down.
    orientation_rad, attenuation_speed_m_s
        The way that the attenuation spreads, from +x toward +y, and how fast.
    wave_direction_rad, wave_speed_m_s, wave_delays_s
        The way that beta travels, how fast, and how late it is at each electrode.
    focus
        Whether each electrode has the full beta, and its attenuation.
    links
        The planted pairs.
    broken
        The channels that are broken throughout, each `flat`, `noisy` or `clipped`.
    lost, lost_at_s
        The channels that die mid-run, and when.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.positions_mm = grid_mm(scenario.channels)
        columns = np.rint(self.positions_mm[:, 0] / PITCH_MM)
        self.groups = tuple(GROUPS[int(3 * (column + 0.5) / (columns.max() + 1))] for column in columns)
        self.orientation_rad, self.attenuation_speed_m_s = math.radians(scenario.orientation), scenario.spread
        self.midpoints_s = scenario.midpoint + _arrival_s(
            self.positions_mm, self.orientation_rad, scenario.spread
        )
        self.wave_direction_rad, self.wave_speed_m_s = math.radians(scenario.direction), scenario.speed
        self.wave_delays_s = _arrival_s(self.positions_mm, self.wave_direction_rad, scenario.speed)
        distances_mm = np.hypot(*(self.positions_mm - self.positions_mm.mean(axis=0)).T)
        self.focus = np.argsort(np.argsort(distances_mm, kind="stable")) < (
            scenario.focal or scenario.channels
        )
        half = scenario.channels // 2
        self.links = tuple(Link(k, half + k, ms / 1000) for k, ms in enumerate(scenario.links[:half]))
        self._span_s = scenario.seconds if math.isfinite(scenario.seconds) else ENDLESS_SPAN_S
        self.broken, self.lost = self._choose_damage()
        self.lost_at_s = self._span_s / 2 if scenario.lose_at is None else scenario.lose_at
        most_s = min(scenario.jitter, 0.4 * scenario.rest, 0.4 * scenario.move)
        self._jitters_s = np.random.default_rng([scenario.seed, 1]).uniform(-most_s, most_s, (2, _JITTERS))

    def _choose_damage(self) -> tuple[dict[int, str], tuple[int, ...]]:
        """Damage does not depend on the seed, so that runs with different seeds are sessions on one array."""
        channels = self.scenario.channels
        linked = {channel for link in self.links for channel in link[:2]}
        order = sorted(np.random.default_rng(0).permutation(channels).tolist(), key=linked.__contains__)
        count = min(channels // 32, 3) if self.scenario.broken is None else self.scenario.broken
        broken = {channel: BREAKAGES[k % len(BREAKAGES)] for k, channel in enumerate(order[:count])}
        return broken, tuple(sorted(order[count : count + round(self.scenario.lose * channels)]))

    @property
    def good(self) -> np.ndarray:
        """Whether each channel works from start to end."""
        return ~np.isin(np.arange(self.scenario.channels), [*self.broken, *self.lost])

    sound = good  # its released name

    def trials(self, start_s: float = 0.0, stop_s: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The cue and the end, in seconds, of each movement that overlaps the span (default: the run)."""
        rest_s, period_s = self.scenario.rest, self.scenario.rest + self.scenario.move
        stop_s = self._span_s if stop_s is None else stop_s
        if not self.scenario.move:
            return np.empty(0), np.empty(0)
        numbers = np.arange(max(int(start_s / period_s) - 1, 0), int(stop_s / period_s) + 1)
        times_s = numbers * period_s + [[rest_s], [period_s]] + self._jitters_s[:, numbers % _JITTERS]
        cues_s, ends_s = np.rint(times_s * self.scenario.rate) / self.scenario.rate
        overlaps = (cues_s < stop_s) & (ends_s >= start_s)
        return cues_s[overlaps], ends_s[overlaps]

    def moving(self, times_s: np.ndarray) -> np.ndarray:
        """Whether each time lies between a cue and the end of its movement."""
        cues_s, ends_s = self.trials(np.min(times_s), np.max(times_s) + 1)
        return np.searchsorted(cues_s, times_s, "right") > np.searchsorted(ends_s, times_s, "right")

    def beta_scale(self, times_s: np.ndarray) -> np.ndarray:
        """Beta's amplitude relative to rest, as (time, channel)."""
        late_s = times_s[:, None] - self.midpoints_s
        reach_s, half_slope = 16 / self.scenario.slope, self.scenario.slope / 2
        scale = np.ones(late_s.shape, np.float32)
        for cue_s, end_s in zip(*self.trials(late_s.min() - reach_s, late_s.max() + reach_s), strict=True):
            fall, rise = (np.tanh(half_slope * (late_s - at_s).astype(np.float32)) for at_s in (cue_s, end_s))
            scale -= self.scenario.depth / 2 * (fall - rise)
        scale[:, ~self.focus] = ELSEWHERE
        return scale

    def gain(self, times_s: np.ndarray) -> np.ndarray:
        """The amplifier's gain, which reaches `drift` at the end of the run."""
        return self.scenario.drift ** np.minimum(times_s / self._span_s, 1)
