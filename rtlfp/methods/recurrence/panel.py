"""The recurrence plot of one electrode. It is not published, so the monitor makes it from the signal."""

import numpy as np
import scipy

from rtlfp.errors import InputError
from rtlfp.methods.recurrence.compute import recurrence_matrix
from rtlfp.methods.recurrence.plan import make_plan
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.study import zero_phase
from rtlfp.model.message import Fields

_MAX_SAMPLES = 1024
_DEFAULT_BETA = 1  # among the default bands, which serve while no analyser describes its own
_SETTINGS = ("preset", "bands_hz", "order", "delays_s", "dim", "rate", "window_s", "norm", "theiler_s")


def recurrence_plot(samples: np.ndarray, rate_hz: float, described: Fields, band: int) -> Fields:
    """Filter the samples to the band, and plot the window that the analyser would measure now."""
    settings = RecurrenceSettings(**{name: described[name] for name in _SETTINGS if name in described})
    try:
        plan = make_plan(settings, rate_hz)
    except InputError as error:
        return {"absent": str(error)}
    if plan.window > min(_MAX_SAMPLES, len(samples)):
        return {"absent": "The window is too long to draw."}
    samples = samples[np.flatnonzero(~np.isfinite(samples)).max(initial=-1) + 1 :]
    band = min(band if described else _DEFAULT_BETA, len(plan.bands) - 1)
    chosen = plan.bands[band]
    wait = round(described["look_ahead_s"][band] * rate_hz) if "look_ahead_s" in described else 0
    if len(samples) < plan.window + wait:
        return {"absent": "Waiting for a whole window."}
    filtered = (zero_phase if wait else scipy.signal.sosfilt)(chosen.sos, samples - samples[0])
    window = filtered[-plan.window - wait :][: plan.window]
    matrix = recurrence_matrix(
        window, plan.dim, chosen.delay, plan.rate, norm=plan.norm, theiler=plan.theiler
    )
    return {"matrix": matrix, "band": chosen.name, "span_s": len(matrix) / rate_hz}
