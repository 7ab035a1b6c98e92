"""What the monitor draws of the spectrum."""

import numpy as np

from rtlfp.model.message import Fields


def spectrum_chart(message: Fields, described: Fields, column: int | None) -> Fields:
    known = message["power"] > 0
    power_db, count = 10 * np.log10(np.where(known, message["power"], np.nan)), known.sum(axis=1)
    chart = {
        "frequencies_hz": message["frequencies_hz"],
        "mean_db": np.nansum(power_db, axis=1) / np.where(count, count, np.nan),
        "chosen_db": None if column is None else power_db[:, column],
        "peak_hz": message["beta_hz"] if column is None else float(message["peak_hz"][column]),
        "without_common_db": None,
    }
    if found := described.get("without_common"):
        chart["without_common_db"] = np.array(found["median_db"], float)
        chart["peak_hz"] = found["beta_hz"] if column is None else found["peak_hz"][column]
    return chart
