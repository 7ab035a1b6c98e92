"""Band power, as scalar features of the `spectrum` topic."""

import numpy as np

from rtlfp.model.message import Fields

BANDS_HZ = {
    "alpha": (3.0, 10.0),
    "beta": (10.0, 30.0),
    "low gamma": (30.0, 80.0),
    "high gamma": (80.0, 200.0),
}


def band_power(topic: str, message: Fields, described: Fields) -> dict[str, float]:
    """The good channels' mean power in dB re 1 µV², for each band that the spectrum spans."""
    frequencies_hz, power = message["frequencies_hz"], message["power"]
    good, scalars = power[:, np.isfinite(power[0])], {}
    for name, (low, high) in BANDS_HZ.items():
        if high <= frequencies_hz[-1] + frequencies_hz[1]:
            total = (
                good[(frequencies_hz >= low) & (frequencies_hz < high)].sum(dtype=float) * frequencies_hz[1]
            )
            scalars[f"{topic}.power.{name}"] = (
                float(10 * np.log10(total / good.shape[1])) if total else np.nan
            )
    return scalars
