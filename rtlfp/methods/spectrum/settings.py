"""The `[spectrum]` table."""

from typing import Annotated

from msgspec import Meta

from rtlfp.errors import InputError
from rtlfp.methods.spectrum.compute import (
    BETA_SEARCH_HZ,
    SLOPE_BAND_HZ,
)
from rtlfp.settings.section import Band, Duration, Frequency, LookAhead, ReferenceKind, Section, Selection


class PeakSettings(Section):
    """How the beta peak is found."""

    search_hz: Annotated[Band, Meta(description="Where the beta peak is sought.")] = BETA_SEARCH_HZ
    slope_hz: Annotated[Band, Meta(description="Where the 1/f slope under it is fitted.")] = SLOPE_BAND_HZ

    def __post_init__(self) -> None:
        check_peak_bands(self.search_hz, self.slope_hz)


def check_peak_bands(search_hz: tuple[float, float], slope_hz: tuple[float, float]) -> None:
    for name, (low, high) in {"search": search_hz, "slope": slope_hz}.items():
        if not low < high:
            raise InputError(f"The {name} band {low:g}-{high:g} Hz is empty. Give the lower edge first")


class TaperSettings(PeakSettings):
    """What the live and the offline spectra share."""

    window_s: Annotated[Duration, Meta(description="The length of each window of a spectrum.")] = 1.0
    time_bandwidth: Annotated[
        float, Meta(ge=0.5, le=32, description="The tapers' time-bandwidth product. More is smoother.")
    ] = 3.0
    tapers: Annotated[
        int, Meta(ge=1, le=64, description="The count of tapers, under twice the time-bandwidth product.")
    ] = 5
    highest_hz: Annotated[
        Frequency, Meta(description="The highest frequency that is given, if the rate allows it.")
    ] = 200.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tapers > 2 * self.time_bandwidth:
            raise InputError(
                f"{self.tapers} tapers are too many for a time-bandwidth of {self.time_bandwidth:g}. "
                f"Use at most {int(2 * self.time_bandwidth)}"
            )
        if self.highest_hz * self.window_s < 2:
            raise InputError("The spectrum would have under two frequencies. Lengthen the window")


class SpectrumSettings(TaperSettings):
    """The `spectrum` topic: multitaper power and the beta peak."""

    channels: Annotated[Selection, Meta(description="The electrodes. Empty: all.")] = ()
    reference: Annotated[ReferenceKind, Meta(description="The reference.")] = "none"
    step_s: Annotated[Duration, Meta(description="The time between two spectra.")] = 0.5
    look_ahead_s: Annotated[
        LookAhead | None,
        Meta(
            description="How long a window waits, to be notched as the analysis would. 0: causal notches. "
            "Unset: as long as they ring."
        ),
    ] = None
