"""The two papers' parameters."""

from typing import Literal, NamedTuple

PresetName = Literal["bands", "complexity"]


class PresetBand(NamedTuple):
    name: str
    band_hz: tuple[float, float]  # from 0 for a low-pass
    delay_s: float


class Preset(NamedTuple):
    bands: tuple[PresetBand, ...]
    order: int  # of the Butterworth filters
    window_s: float
    dim: int
    rate: float
    measures: tuple[str, ...]  # those that the paper reports
    centres_s: tuple[float, float]  # of the first and last window, from the event
    step_s: float  # between event-locked windows


PRESETS: dict[PresetName, Preset] = {
    "bands": Preset(
        bands=(
            PresetBand("alpha", (3.0, 10.0), 0.030),
            PresetBand("beta", (10.0, 30.0), 0.012),
            PresetBand("low gamma", (30.0, 80.0), 0.005),
            PresetBand("high gamma", (80.0, 200.0), 0.002),
        ),
        order=4,
        window_s=0.4,
        dim=3,
        rate=0.05,
        measures=("transitivity", "path_length"),
        centres_s=(-0.4, 0.4),
        step_s=0.001,
    ),
    "complexity": Preset(
        bands=(PresetBand("wide", (0.0, 200.0), 0.006), PresetBand("beta", (15.0, 40.0), 0.006)),
        order=3,
        window_s=0.15,
        dim=5,
        rate=0.03,
        measures=("clustering",),
        centres_s=(-0.025, 0.275),
        step_s=0.01,
    ),
}
