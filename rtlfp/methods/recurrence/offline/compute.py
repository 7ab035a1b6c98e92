"""Networks of zero-phase bands, around events or through a whole recording."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple

import numpy as np
import psutil
from numpy.typing import ArrayLike

from rtlfp.errors import InputError
from rtlfp.methods.parallel import each_result
from rtlfp.methods.recurrence.compute import Networks
from rtlfp.methods.recurrence.offline.statistics import PeakChange, rank_peak, shuffled_means
from rtlfp.methods.recurrence.plan import RecurrencePlan, make_plan
from rtlfp.methods.recurrence.presets import PRESETS
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.study import bridged, fitting, mean_known, offsets, zero_phase
from rtlfp.model.labelled import Axes, Labels
from rtlfp.model.signal import whole_samples

MEASURES = Networks._fields[:3]  # C, T and L
EVOKED, SINGLE_TRIAL = "evoked", "single-trial"
_TESTS_PER_WINDOW = 10  # the peak test takes at most this many steps in a window's length
_MIN_RANDOM_EPOCHS = 30


class Courses(NamedTuple):
    """Network measures over time.

    Attributes
    ----------
    times_s
        The windows' centres.
    values
        For each measure, float32 (band, time, channel), with a first axis of trials for single trials.
    """

    times_s: Annotated[np.ndarray, Labels("time", unit="s")]
    values: Annotated[dict[str, np.ndarray], Axes("trial?", "band", "time", "channel")]


class EventNetworks(NamedTuple):
    """What `event_networks` finds.

    Attributes
    ----------
    bands
        The bands' names.
    onsets
        The events whose epoch lies within the signal.
    evoked
        All six measures of the trial-averaged response.
    trials
        C, T and L of each trial, if they were asked for.
    peaks
        The surrogate tests, if they were asked for.
    """

    bands: Annotated[tuple[str, ...], Labels("band")]
    onsets: Annotated[np.ndarray, Axes("trial", unit="samples")]
    evoked: Courses
    trials: Courses | None
    peaks: tuple[PeakChange, ...]


class Cut(NamedTuple):
    """Responses to measure. Each is the average of the good epochs at one row of `onsets`."""

    onsets: np.ndarray  # (response, epoch)
    centres: range  # of the windows, in samples from an onset
    measures: tuple[str, ...] = MEASURES

    def around(self, window: int) -> np.ndarray:
        """An epoch's samples, counted from its onset."""
        return np.arange(self.centres[0], self.centres[-1] + window) - window // 2


class _Job(NamedTuple):
    band: int
    samples: np.ndarray
    damaged: np.ndarray


def filtered(plan: RecurrencePlan, band: int, samples: np.ndarray, damaged: np.ndarray) -> np.ndarray:
    """One channel's zero-phase band, with NaN where it is damaged."""
    values, bad = bridged(samples[:, None], damaged[:, None], slice(None))
    return np.where(bad, np.nan, zero_phase(plan.bands[band].sos, values))[:, 0]


def response(x: np.ndarray, onsets: np.ndarray, around: np.ndarray) -> np.ndarray:
    """The average of the epochs that hold no NaN. A lone epoch keeps the part of it that is good."""
    epochs = x[onsets[:, None] + around]
    return epochs[0] if len(epochs) == 1 else mean_known(epochs[~np.isnan(epochs).any(axis=1)])


def _measure_job(plan: RecurrencePlan, cuts: tuple[Cut, ...], job: _Job) -> list[np.ndarray]:
    """For each cut, (measure, response, time) of one band of one channel."""
    x, results = filtered(plan, *job), []
    for cut in cuts:
        responses = np.column_stack([response(x, onsets, cut.around(plan.window)) for onsets in cut.onsets])
        networks = plan.networks(responses, job.band, cut.centres.step)
        with np.errstate(over="ignore"):
            results.append(np.array([getattr(networks, name).T for name in cut.measures], np.float32))
    return results


def _measure(
    samples: np.ndarray,
    damaged: np.ndarray,
    plan: RecurrencePlan,
    cuts: Mapping[str, Cut],
    scheduler: str | None,
) -> dict[str, np.ndarray]:
    """For each cut, (measure, response, band, time, channel)."""
    bands, channels = len(plan.bands), samples.shape[1]
    shapes = [(len(c.measures), len(c.onsets), bands, len(c.centres), channels) for c in cuts.values()]
    if (size := 4 * sum(np.prod(shapes, axis=1, dtype=float))) > psutil.virtual_memory().available / 2:
        raise InputError(
            f"The networks' measures would take {size / 1e9:.1f} GB, over half of the free memory. "
            "Take fewer channels or bands, or a longer step."
        )
    results, places = [np.empty(shape, np.float32) for shape in shapes], list(np.ndindex(channels, bands))
    jobs = (_Job(band, samples[:, channel].copy(), damaged[:, channel].copy()) for channel, band in places)
    work = functools.partial(_measure_job, plan, tuple(cuts.values()))
    done = each_result(work, jobs, "Recurrence networks", total=len(places), scheduler=scheduler)
    for (channel, band), parts in zip(places, done, strict=True):
        for result, part in zip(results, parts, strict=True):
            result[:, :, band, :, channel] = part
    return dict(zip(cuts, results, strict=True))


def _columns(samples: ArrayLike, damaged: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    values = np.asarray(samples)
    mask = np.broadcast_to(False, values.shape) if damaged is None else np.asarray(damaged, bool)
    if values.ndim not in (1, 2) or not values.size or mask.shape != values.shape:
        raise InputError("Give samples as (sample,) or (sample, channel), and damaged in the same shape.")
    return values.reshape(len(values), -1), mask.reshape(len(values), -1)


def event_networks(
    samples: ArrayLike,
    rate_hz: float,
    onsets: ArrayLike,
    settings: RecurrenceSettings | None = None,
    *,
    centres_s: tuple[float, float] | None = None,
    step_s: float | None = None,
    single_trials: bool = False,
    trial_step_s: float | None = None,
    surrogates: int = 0,
    seed: int = 0,
    damaged: ArrayLike | None = None,
    scheduler: str | None = None,
) -> EventNetworks:
    """Measure recurrence networks in windows that slide past events, on every core.

    Parameters
    ----------
    samples, rate_hz
        The wide-band signal, as (sample, channel), and its sampling rate.
    onsets
        The events, as whole sample indices.
    settings
        The bands and the networks' parameters. The default is the preset "bands".
    centres_s, step_s
        The first and last window's centre, from the event, and the step. The default is the preset's.
    single_trials, trial_step_s
        Whether each trial is measured too, and at which step. The default is `step_s`.
    surrogates, seed
        How many sets of events at random times the peaks are tested against, and their seed.
    damaged
        Which samples cannot be trusted, besides NaN. They leave a trial out of that channel's average.
    scheduler
        The address of a Dask scheduler to do the work. The results are the same.
    """
    settings = settings or RecurrenceSettings()
    plan, preset = make_plan(settings, rate_hz), PRESETS[settings.preset]
    values, mask = _columns(samples, damaged)
    if not len(span := offsets(centres_s or preset.centres_s, rate_hz)):
        raise InputError("The last window's centre lies before the first. Give the earlier one first.")

    def centres(step_s: float) -> range:
        return range(span[0], span[-1] + 1, whole_samples(step_s, rate_hz))

    step_s = step_s or preset.step_s
    around = Cut(np.empty(0), centres(0)).around(plan.window)
    kept = _fitting_onsets(np.asarray(onsets), around, len(values), rate_hz)
    cuts = {EVOKED: Cut(kept[None], centres(step_s), Networks._fields)}
    if single_trials:
        cuts[SINGLE_TRIAL] = Cut(kept[:, None], centres(trial_step_s or step_s))
    tested = centres(step_s)[:: math.ceil(plan.window / _TESTS_PER_WINDOW / centres(step_s).step)]
    generator, room = np.random.default_rng(seed), (-around[0], len(values) - around[-1])
    if surrogates:
        cuts["random sets"] = Cut(
            np.vstack([kept, generator.integers(*room, (surrogates, len(kept)))]), tested
        )
    if surrogates and single_trials:
        random = generator.integers(*room, max(len(kept), _MIN_RANDOM_EPOCHS))
        cuts["random epochs"] = Cut(np.concatenate([kept, random])[:, None], tested)
    found = _measure(values, mask, plan, cuts, scheduler)
    return EventNetworks(
        tuple(band.name for band in plan.bands),
        kept,
        _courses(cuts[EVOKED], found[EVOKED][:, 0], rate_hz),
        _courses(cuts[SINGLE_TRIAL], found[SINGLE_TRIAL], rate_hz) if single_trials else None,
        tuple(_peaks(found, np.array(tested) / rate_hz, len(kept), generator)),
    )


def _fitting_onsets(onsets: np.ndarray, around: np.ndarray, length: int, rate_hz: float) -> np.ndarray:
    if onsets.ndim != 1 or np.any(onsets != np.round(onsets)):
        raise InputError("Give the onsets as a list of whole sample indices, not as seconds.")
    if not len(kept := onsets[fitting(onsets, around, length)].astype(int)):
        raise InputError(
            f"None of the {len(onsets)} events has its whole epoch, {around[0] / rate_hz:g} to "
            f"{around[-1] / rate_hz:g} s, within the recording. Check the events, or shorten the epoch."
        )
    return kept


def _courses(cut: Cut, values: np.ndarray, rate_hz: float) -> Courses:
    return Courses(np.array(cut.centres) / rate_hz, dict(zip(cut.measures, values, strict=True)))


def _peaks(
    found: Mapping[str, np.ndarray], times_s: np.ndarray, trials: int, generator: np.random.Generator
) -> Iterator[PeakChange]:
    for form, name in ((EVOKED, "random sets"), (SINGLE_TRIAL, "random epochs")):
        if name in found:
            means = mean_known(found[name], axis=-1)
            for band, measure in np.ndindex(means.shape[2], len(MEASURES)):
                courses = means[measure, :, band]
                courses = courses if form == EVOKED else shuffled_means(courses, trials, generator)
                yield PeakChange(form, band, MEASURES[measure], *rank_peak(courses, times_s))


def continuous_networks(
    samples: ArrayLike,
    rate_hz: float,
    settings: RecurrenceSettings | None = None,
    *,
    damaged: ArrayLike | None = None,
    scheduler: str | None = None,
) -> Courses:
    """Measure the windows of a whole recording, one each `settings.step_s`. See `event_networks`."""
    settings = settings or RecurrenceSettings()
    plan, (values, mask) = make_plan(settings, rate_hz), _columns(samples, damaged)
    if len(values) < plan.window:
        raise InputError(
            f"The signal lasts {len(values) / rate_hz:g} s, and a window {plan.window / rate_hz:g} s. "
            "Give a longer signal or a shorter window."
        )
    first = plan.window // 2
    centres = range(first, first + len(values) - plan.window + 1, whole_samples(settings.step_s, rate_hz))
    cut = Cut(np.zeros((1, 1), int), centres, Networks._fields)
    return _courses(cut, _measure(values, mask, plan, {"all": cut}, scheduler)["all"][:, 0], rate_hz)
