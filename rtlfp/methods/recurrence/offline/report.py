"""`rtlfp analyze recurrence`: from a study to its tables and its report."""

import re
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from rtlfp import limits
from rtlfp.errors import InputError, listing
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.recurrence.compute.embedding import Embedding, estimate_embedding, spaced_channels
from rtlfp.methods.recurrence.compute.networks import Norm
from rtlfp.methods.recurrence.offline import compute, results
from rtlfp.methods.recurrence.plan import RecurrencePlan, make_plan, with_estimates
from rtlfp.methods.recurrence.presets import PRESETS, PresetName
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.study import Study
from rtlfp.reports import Report
from rtlfp.settings.section import Duration, Section

_TRIAL_NETWORKS = 500_000  # for single trials, unless their step is given
_SHARED_KEYS = ("order", "delays_s", "dim", "norm", "theiler_s", "window_s", "step_s")  # as in [recurrence]
_Offset = Annotated[float, Meta(ge=-limits.MAX_WINDOW_S, le=limits.MAX_WINDOW_S)]


class RecurrenceReportOptions(Section):
    """The options of `analyze recurrence`."""

    preset: Annotated[
        PresetName | None, Meta(description="The paper whose values fill what is unset. Unset: bands.")
    ] = None
    bands: Annotated[
        tuple[str, ...],
        Meta(max_length=limits.MAX_RECURRENCE_BANDS, description="The preset's names, or edges: beta,60-90."),
    ] = ()
    order: Annotated[
        Annotated[int, Meta(ge=1, le=10)] | None, Meta(description="The order of the Butterworth filters.")
    ] = None
    delays_s: Annotated[
        tuple[Duration, ...] | None, Meta(description="The delay tau: one for all bands, or one for each.")
    ] = None
    dim: Annotated[
        Annotated[int, Meta(ge=1, le=limits.MAX_EMBEDDING_DIM)] | None, Meta(description="The dimension m.")
    ] = None
    estimate: Annotated[
        bool, Meta(description="Use the tau and m that the recording suggests, where they are unset.")
    ] = False
    recurrence_rate: Annotated[
        Annotated[float, Meta(gt=0, le=1)] | None, Meta(description="The share of pairs that are linked.")
    ] = None
    norm: Annotated[Norm | None, Meta(description="The distance between states. Unset: maximum.")] = None
    theiler_s: Annotated[
        Annotated[float, Meta(ge=0, le=limits.MAX_WINDOW_S)] | None,
        Meta(description="States this close in time are never linked."),
    ] = None
    window_s: Annotated[Duration | None, Meta(description="The window's length.")] = None
    step_s: Annotated[
        Duration | None, Meta(description="The step. Unset: the paper's, or 0.1 without events.")
    ] = None
    centres_s: Annotated[
        tuple[_Offset, _Offset] | None,
        Meta(description="The first and last window's centre, from the event."),
    ] = None
    trials: Annotated[bool, Meta(description="Measure each trial as well as their average.")] = True
    trial_step_s: Annotated[
        Duration | None,
        Meta(description="The step for single trials. Unset: --step-s, or longer for over 500,000 networks."),
    ] = None
    surrogates: Annotated[
        int,
        Meta(ge=0, le=9999, description="Sets of random events that peaks are tested against; 0: no test."),
    ] = 99
    seed: Annotated[int, Meta(ge=0, description="The seed of the random events.")] = 0
    scheduler: Annotated[
        str | None, Meta(description="The address of a Dask scheduler to spread the work over.")
    ] = None


def run(study: Study, options: RecurrenceReportOptions, report: Report) -> None:
    """Clustering, transitivity and path length of recurrence networks (Subramaniam et al.).

    With events: of the evoked response and of single trials. Without: through the whole recording.
    What is unset comes from [recurrence] in --config, and then from the preset.
    """
    settings = _settings(options, study.settings.analyser("recurrence"))
    plan = make_plan(settings, study.rate_hz)
    for text in plan.notes:
        report.note(text)
    estimates = _estimates(study, plan)
    if options.estimate:
        settings = with_estimates(settings, study.rate_hz, estimates)
        plan = make_plan(settings, study.rate_hz)
    page = results.Page(study, plan, PRESETS[settings.preset].measures, report)
    shared: dict[str, Any] = {"damaged": study.damaged, "scheduler": options.scheduler}
    if np.any(study.onsets > 0):  # a lone marker on the first sample only labels the recording
        found = compute.event_networks(
            study.samples,
            study.rate_hz,
            study.onsets,
            settings,
            centres_s=options.centres_s,
            step_s=options.step_s,
            single_trials=options.trials,
            trial_step_s=options.trial_step_s or _affordable_step_s(study, plan, settings, options, report),
            surrogates=options.surrogates,
            seed=options.seed,
            **shared,
        )
        page.events(found)
    else:
        report.note("With no events to align on, the windows run through the whole recording. See --events.")
        page.continuous(compute.continuous_networks(study.samples, study.rate_hz, settings, **shared))
    page.embedding(estimates)


def _settings(options: RecurrenceReportOptions, configured: RecurrenceSettings) -> RecurrenceSettings:
    """Lay the options over the configuration. Another preset starts afresh."""
    if options.preset not in (None, configured.preset):
        configured = RecurrenceSettings(preset=options.preset)
    values = msgspec.structs.asdict(configured)
    del values["look_ahead_s"]  # which is for the live topic
    if options.bands:
        known = {band.name: band.band_hz for band in PRESETS[configured.preset].bands}
        delays_s = dict(zip(configured.bands_hz or known.values(), cycle(configured.delays_s or ())))
        values["bands_hz"] = bands_hz = tuple(_edges(text, known) for text in options.bands)
        values["delays_s"] = tuple(map(delays_s.get, bands_hz)) if set(bands_hz) <= set(delays_s) else None
    given = {key: getattr(options, key) for key in _SHARED_KEYS} | {"rate": options.recurrence_rate}
    values |= {key: value for key, value in given.items() if value is not None}
    try:
        return RecurrenceSettings(**values)
    except ValueError as error:
        raise InputError(f"{str(error).replace('delays_s', '--delays-s')}.") from None


def _edges(text: str, known: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
    if edges := re.fullmatch(r"(\d+\.?\d*)\s*[-–]\s*(\d+\.?\d*)\s*(hz)?", text, re.IGNORECASE):
        return float(edges[1]), float(edges[2])
    if (name := re.sub(r"[\s_-]+", " ", text).casefold()) in known:
        return known[name]
    raise InputError(f"--bands cannot hold {text!r}. Give edges in Hz, such as 13-30, or: {listing(known)}.")


def _estimates(study: Study, plan: RecurrencePlan) -> Sequence[Embedding]:
    columns = spaced_channels(np.flatnonzero(~study.damaged.all(axis=0)))
    if not len(columns):
        raise InputError("No channel is good. Check the recording, and --channels and --bad.")

    def estimate(band: int) -> Embedding:
        series = [compute.filtered(plan, band, study.samples[:, k], study.damaged[:, k]) for k in columns]
        return estimate_embedding(np.column_stack(series), plan.longest_delay)

    return map_jobs(estimate, range(len(plan.bands)), "Choosing tau and m")


def _affordable_step_s(
    study: Study,
    plan: RecurrencePlan,
    settings: RecurrenceSettings,
    options: RecurrenceReportOptions,
    report: Report,
) -> float:
    """The evoked step, or the multiple of it that keeps single trials to about `_TRIAL_NETWORKS`."""
    preset = PRESETS[settings.preset]
    step_s = max(1, round((options.step_s or preset.step_s) * study.rate_hz)) / study.rate_hz
    first_s, last_s = options.centres_s or preset.centres_s
    networks = len(study.events) * study.good.sum() * len(plan.bands) * (last_s - first_s) / step_s
    longest = max(1, int(plan.window / study.rate_hz / 10 / step_s + 1e-9))
    if not options.trials or networks <= _TRIAL_NETWORKS or longest == 1:
        return step_s
    factor = min(next((f for f in (2, 5, 10, 20) if networks <= f * _TRIAL_NETWORKS), longest), longest)
    report.note(
        f"Single trials are measured every {1000 * factor * step_s:.3g} ms. "
        f"--trial-step-s {step_s:.3g} takes about {networks:,.0f} networks, which --scheduler can spread."
    )
    return factor * step_s
