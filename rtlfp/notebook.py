"""`rtlfp calibrate` and `rtlfp evaluate` as functions, which take what a notebook has."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

from threadpoolctl import threadpool_limits

from rtlfp.calibration import rig
from rtlfp.calibration.operating_point import FALSE_PER_MIN
from rtlfp.calibration.sessions import Movements, movements_of_all, no_movements
from rtlfp.errors import InputError
from rtlfp.evaluation import features
from rtlfp.evaluation.switch import Evaluation, evaluate_recording
from rtlfp.evaluation.tracks import follow_features
from rtlfp.files import open_recording
from rtlfp.files.metadata.maps import apply_map
from rtlfp.files.recording import Recording
from rtlfp.settings import Settings, load_settings
from rtlfp.settings.section import ReferenceKind

Configuration = Settings | rig.Calibration | Path | str | None
Move = str | Path | Sequence[str | Path]


def _settings(given: Configuration) -> Settings:
    if isinstance(given, str | os.PathLike):
        return load_settings(given)
    if not isinstance(given, Settings | rig.Calibration | None):
        raise InputError(
            f"A {type(given).__name__} is no configuration. Give Settings, a calibration or a path."
        )
    return given.settings if isinstance(given, rig.Calibration) else given or Settings()


def _recording(given: Any, settings: Settings) -> Recording:
    if not isinstance(given, Recording):
        return open_recording(given, map_path=settings.input.map)
    if settings.input.map:
        given = copy.copy(given)
        given.info = apply_map(given.info, settings.input.map)
    return given


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _movements(recordings: list[Recording], move: Move | None, duration_s: float | None) -> list[Movements]:
    specs = [] if move is None else _several(move)
    if not recordings:
        raise InputError("There is no recording. Give one or more.")
    if len(specs) not in (0, 1, len(recordings)) or not all(isinstance(one, str | Path) for one in specs):
        raise InputError(
            "Give move once, or once for each recording: as marker labels in one text with commas between, "
            "the path of an events table, or channel:NAME."
        )
    if duration_s is not None and not 0 < duration_s < float("inf"):
        raise InputError(f"A movement cannot last {duration_s} s. Give a duration_s over 0.")
    return movements_of_all(recordings, list(map(str, specs)), duration_s)


def calibrate(
    recordings: Any,
    move: Move | None = None,
    settings: Configuration = None,
    *,
    duration_s: float | None = None,
    idle: Any = (),
    false_per_min: float = FALSE_PER_MIN,
    switch: str | None = None,
) -> rig.Calibration:
    """Fit the rest/move switch and the rig's settings, as `rtlfp calibrate` does.

    The switch follows the fall of beta power with movement (Pfurtscheller and Lopes da Silva 1999) with a
    hidden Markov model. docs/switch.md gives its equations.

    Parameters
    ----------
    recordings
        One or a list, of one subject and the same electrodes. Each is a `Recording`, a path or an MNE `Raw`.
    move
        The movements: marker labels with commas between, an events table, or `channel:NAME`. Give it once,
        or as a list with one for each recording. Without it, all is taken as rest.
    settings
        What to start from, as `Settings`, a calibration or a path. What it sets is kept, but for the models.
    duration_s
        How long each movement lasts, in seconds, in place of the markers' own durations.
    idle
        Further recordings, of rest alone.
    false_per_min
        How many false switches a minute of rest may bring.
    switch
        Fit only this named switch.

    Returns
    -------
    Calibration
        Its `settings` serve `evaluate` and `Pipeline`, and `save(path)` writes them for `rtlfp run`. `score`
        is the cross-validated performance, `warnings` are not to be missed, and printing it shows all.

    Examples
    --------
    >>> import rtlfp
    >>> calibration = calibrate(rtlfp.simulate("utah,channels=8,rate=250"), move="go")
    >>> calibration.score.accuracy > 0.9, calibration.settings.input.mains_hz
    (True, 60.0)
    """
    settings = _settings(settings)
    settings.switch_named(switch)
    opened, resting = ([_recording(one, settings) for one in _several(part)] for part in (recordings, idle))
    movements = [*_movements(opened, move, duration_s), *map(no_movements, resting)]
    with threadpool_limits(1):
        calibration = rig.calibrate(opened + resting, settings, movements, switch, false_per_min)
    calibration.notes[:0] = [text for one in movements for text in one.notes]
    return calibration


def evaluate(
    recording: Any,
    move: str | Path | None = None,
    settings: Configuration = None,
    *,
    duration_s: float | None = None,
    switch: str | None = None,
    sweep: bool = False,
) -> Evaluation:
    """Run the live switch over a recording and score it, as `rtlfp evaluate` does.

    docs/switch.md defines the figures. Time annotated `BAD...` is neither rest nor movement.

    Parameters
    ----------
    recording
        A `Recording`, a path or an MNE `Raw` that the switch was not calibrated on.
    move, duration_s
        As for `calibrate`.
    settings
        A calibration, `Settings` or a path. By default the switch is not calibrated.
    switch
        A named switch, in place of the main one.
    sweep
        Whether to fill `curve` with the scores at other values of `caution`.

    Returns
    -------
    Evaluation
        `times_s`, `state` and `p_move` are (time,), with one entry for each decision. `score` has
        `accuracy`, `caught`, `delay_s` and `false_per_min`, and `onsets_s` and `delays_s` as (movement,).
        `to_xarray()` gives all of these.

    Examples
    --------
    >>> import rtlfp
    >>> result = evaluate(rtlfp.simulate("utah,channels=16,rate=500,seconds=30"), move="go").to_xarray()
    >>> result.p_move.dims, result.time.units, float(result.score_caught)
    (('time',), 's', 1.0)
    >>> result.state.sel(time=[2.5, 4.5], method="nearest").values.tolist()
    ['rest', 'move']
    """
    settings = _settings(settings)
    opened = _recording(recording, settings)
    return evaluate_recording(opened, settings, _movements([opened], move, duration_s)[0], switch, sweep)


def evaluate_features(
    recordings: Any,
    move: Move,
    settings: Configuration = None,
    *,
    duration_s: float | None = None,
    only: str | Sequence[str] = (),
    reference: ReferenceKind | None = None,
    permutations: int = features.PERMUTATIONS,
) -> features.FeatureScores:
    """Score each live scalar as a detector of the movements, as `rtlfp evaluate --features` does.

    The p-values are block permutations of the maximum statistic (Nichols and Holmes 2002), with a fixed
    seed. docs/features.md has the method.

    Parameters
    ----------
    recordings, move, settings, duration_s
        As for `calibrate`. The movements of several recordings are pooled.
    only
        The features to search: names, their beginnings up to a dot, or patterns such as `recurrence.*.beta`.
    reference
        "none", "average" or "bipolar", in place of each method's own.
    permutations
        The lowest p is 1 / (permutations + 1).

    Returns
    -------
    FeatureScores
        `auc`, `p`, `added` and `p_added` are (time, feature), with `times_s` in seconds from the onset, and
        `names`. `summary()` has a row for each feature, and printing it shows them.

    Examples
    --------
    >>> import rtlfp
    >>> recording = rtlfp.simulate("utah,channels=8,rate=250,seconds=120")
    >>> scores = evaluate_features(recording, "go", only="spectrum.power", permutations=99).to_xarray()
    >>> beta = scores.sel(feature="spectrum.power.beta", time=1.5)
    >>> bool(beta.auc > 0.9), float(beta.direction), float(beta.p)
    (True, -1.0, 0.01)
    """
    settings = _settings(settings)
    if reference not in (None, *get_args(ReferenceKind)):
        raise InputError(f'There is no reference {reference!r}. Give "none", "average" or "bipolar".')
    opened = [_recording(one, settings) for one in _several(recordings)]
    movements = _movements(opened, move, duration_s)
    features.check_search(movements, permutations)
    with threadpool_limits(1):
        tracks = [follow_features(one, settings, _several(only), reference) for one in opened]
        return features.score_features(tracks, movements, permutations)
