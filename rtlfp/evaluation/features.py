"""How well each live scalar tells movements from rest, by itself and beside beta power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import scipy

from rtlfp.calibration.scoring import SETTLE_S, paint
from rtlfp.calibration.sessions import Movements
from rtlfp.errors import InputError, listing
from rtlfp.evaluation import roc
from rtlfp.evaluation.tracks import BETA_WINDOWS_S, STEP_S, Tracks
from rtlfp.model.labelled import Axes, LabelledResult, Labels

LAGS_S = np.round(np.arange(-10, 21) * STEP_S, 3)
PERMUTATIONS, MAX_PERMUTATIONS = 999, 99_999
ALPHA = 0.05
_BETA = len(BETA_WINDOWS_S)  # the first columns of the tracks
_CELL = Axes("time", "feature")


@dataclass(frozen=True, repr=False)
class FeatureScores(LabelledResult):
    """The scores as (time, feature); NaN where under five movements have a value.

    Attributes
    ----------
    times_s
        From the onset to when the value was available, so each feature's own delay is counted.
    auc, p
        The cross-validated area under the ROC curve against rest, and its p, corrected for all of `auc`.
    direction
        1 where the feature is higher than at rest, and -1 where it is lower.
    added, p_added
        By how much the feature raises the area of a discriminant of beta power; and the p, corrected for all
        of `added`, of the part of the feature that beta power does not explain.
    movements
        How many had a value.
    """

    times_s: Annotated[np.ndarray, Labels("time", unit="s")]
    names: Annotated[tuple[str, ...], Labels("feature")]
    auc: Annotated[np.ndarray, _CELL]
    direction: Annotated[np.ndarray, _CELL]
    p: Annotated[np.ndarray, _CELL]
    added: Annotated[np.ndarray, _CELL]
    p_added: Annotated[np.ndarray, _CELL]
    movements: Annotated[np.ndarray, _CELL]
    permutations: int
    rest_s: float
    notes: tuple[str, ...]

    def summary(self) -> list[dict[str, Any]]:
        """Each feature at the time of its lowest p, and where it adds most surely. The best comes first."""
        rows = []
        for column, name in enumerate(self.names):
            auc, p, added, p_added = (one[:, column] for one in (self.auc, self.p, self.added, self.p_added))
            best, most, found = np.lexsort((-auc, p))[0], np.lexsort((-added, p_added))[0], p <= ALPHA
            rows.append(
                {
                    "feature": name,
                    "auc": float(auc[best]),
                    "time_s": float(self.times_s[best]),
                    "change": "rises" if self.direction[best, column] > 0 else "falls",
                    "p": float(p[best]),
                    "first_s": float(self.times_s[found.argmax()]) if found.any() else np.nan,
                    "added": float(added[most]),
                    "added_time_s": float(self.times_s[most] + 0 * added[most]),
                    "p_added": float(p_added[most]),
                }
            )
        return sorted(rows, key=lambda row: (row["p"], -row["auc"]))

    def verdicts(self) -> dict[str, str]:
        rows = self.summary()
        telling = [row["feature"] for row in rows if row["p"] <= ALPHA]
        adding = [row["feature"] for row in rows if row["p_added"] <= ALPHA and row["added"] > 0]
        return {
            "Scored": f"{len(rows)} features, {self.movements.max()} movements, {self.rest_s:.0f} s of rest",
            f"Tell of movement (p <= {ALPHA:g})": listing(telling, 48) if telling else "none",
            "Add to beta power": listing(adding, 48) if adding else "none",
        }

    def lines(self) -> list[str]:
        forms = {"auc": ".2f", "time_s": "+.1f", "change": "", "p": ".3f", "first_s": "+.1f"}
        forms |= {"added": "+.2f", "added_time_s": "+.1f", "p_added": ".3f"}

        def cell(value: Any, form: str) -> str:
            return "-" if form and np.isnan(value) else format(value, form)

        rows = [["feature", *forms]]
        rows += [[row["feature"], *(cell(row[key], forms[key]) for key in forms)] for row in self.summary()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        return [*table, *(f"{subject}: {text}" for subject, text in self.verdicts().items())]

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"Note: {text}" for text in self.notes)])


def _design(tracks: Tracks, movements: Movements) -> tuple[np.ndarray, roc.Design]:
    """The rows that are not annotated as bad, and the labels among them."""
    kept, spans_s = ~paint(movements.bad_s, tracks.times_s), movements.spans_s
    times_s, onsets_s = tracks.times_s[kept], spans_s[:, 0]
    resting = ~paint(np.add(spans_s, [LAGS_S[0], SETTLE_S]), times_s)
    if resting.sum() * STEP_S < roc.MIN_BLOCK_S:
        raise InputError(
            f"There are only {resting.sum() * STEP_S:.1f} s of rest, at least {SETTLE_S:g} s from any "
            f"movement and not annotated as bad. Give a recording with {roc.MIN_BLOCK_S:g} s or more."
        )
    wanted_s = onsets_s[:, None] + LAGS_S
    rows = np.floor(wanted_s / STEP_S + 1e-6).astype(int) - 1  # the last that is no later
    usable = (rows >= 0) & (rows < len(kept))
    usable &= (wanted_s >= np.append(-np.inf, spans_s[:-1, 1])[:, None]) & (
        wanted_s < np.append(onsets_s[1:], np.inf)[:, None]
    )
    rows = np.where(usable, rows, 0)
    cases = np.where(usable & kept[rows], np.cumsum(kept)[rows] - 1, -1)
    return kept, roc.make_design(times_s, onsets_s, cases, resting)


def _unexplained(normal: np.ndarray) -> np.ndarray:
    """What a cubic in beta power leaves of each other feature. It is fitted without the labels."""
    short, long = normal[:, :_BETA].T
    terms = np.column_stack([short**i * long**j for i in range(4) for j in range(4 - i)])
    left = np.full(normal.shape, np.nan)
    for column in range(_BETA, normal.shape[1]):
        if (known := np.isfinite(normal[:, column] + short + long)).any():
            x, y = terms[known], normal[known, column]
            left[known, column] = np.round(y - x @ np.linalg.lstsq(x, y)[0], 6)
    return left


def _added(normals: Sequence[np.ndarray], designs: Sequence[roc.Design], column: int) -> np.ndarray:
    both = [normal[:, [*range(_BETA), column]] for normal in normals]
    alone = [one[:, :_BETA] + 0 * one[:, _BETA:] for one in both]  # on the same rows
    return roc.discriminant_auc(both, designs) - roc.discriminant_auc(alone, designs)


def check_search(movements: Sequence[Movements], permutations: int) -> None:
    """Refuse before the long work what could not be scored after it."""
    if (count := sum(len(one.spans_s) for one in movements)) < roc.MIN_MOVEMENTS:
        raise InputError(
            f"Features need at least {roc.MIN_MOVEMENTS} movements, and there are {count}. "
            "Name them with --move, on a recording that has about 20 or more."
        )
    if not 19 <= permutations <= MAX_PERMUTATIONS:
        raise InputError(f"There cannot be {permutations} permutations. Give 19 to {MAX_PERMUTATIONS}.")


def score_features(
    tracks: Sequence[Tracks], movements: Sequence[Movements], permutations: int = PERMUTATIONS, seed: int = 0
) -> FeatureScores:
    """Score the features that all the recordings have. Each recording is ranked and permuted by itself."""
    check_search(movements, permutations)
    names = np.array([name for name in tracks[0].names if all(name in one.names for one in tracks)], object)
    normals, designs, rest_s = [], [], 0.0
    for one, known in zip(tracks, movements, strict=True):
        kept, design = _design(one, known)
        table = one.values[kept][:, [one.names.index(name) for name in names]]
        normals.append(scipy.special.ndtri(roc.quantiles(np.where(np.isfinite(table), table, np.nan))))
        designs.append(design)
        rest_s += design.rest_rows * STEP_S
    alone = roc.tested_areas(normals, designs, permutations, seed)
    beside = roc.tested_areas(list(map(_unexplained, normals)), designs, permutations, seed)
    added = np.column_stack([_added(normals, designs, column) for column in range(len(names))])
    varies = np.any([np.nan_to_num(normal).any(axis=0) for normal in normals], axis=0)
    if not (scored := varies & np.isfinite(alone.auc).any(axis=0)).any():
        raise InputError(
            f"No feature has values at rest and around {roc.MIN_MOVEMENTS} movements. "
            "Check the movements, and the recording for damage and for time annotated as bad."
        )
    notes = [text for one, known in zip(tracks, movements, strict=True) for text in known.notes + one.notes]
    if not scored.all():
        notes.append(f"These are constant or seldom known, and have no score: {listing(names[~scored], 48)}.")
    cells = (alone.auc, alone.direction, alone.p, added + 0 * beside.p, beside.p + 0 * added, alone.movements)
    auc, direction, p, added, p_added, counts = (one[:, scored] for one in cells)
    return FeatureScores(
        LAGS_S.copy(),
        tuple(names[scored]),
        auc,
        direction,
        p,
        added,
        p_added,
        counts,
        permutations,
        rest_s,
        tuple(dict.fromkeys(notes)),
    )
