"""The borders between body segments, by multinomial logistic regression on position along one axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from rtlfp.errors import InputError

_PENALTY = 1e-3  # on the slopes for each standard deviation: just enough to keep a clean split finite
_GRID = 2001


class Border(NamedTuple):
    """Where the likeliest segment changes from `below` to `above`."""

    below: str
    above: str
    position_mm: float


@dataclass(frozen=True)
class Borders:
    """The fitted model: a segment's log odds are `intercepts + slopes * position`."""

    segments: tuple[str, ...]
    intercepts: np.ndarray
    slopes: np.ndarray
    borders: tuple[Border, ...]  # within the range of the sites
    accuracy: float  # the share of the sites whose segment is the likeliest
    log_likelihood: float

    def probabilities(self, positions_mm: np.ndarray) -> np.ndarray:
        """(position, segment)."""
        return scipy.special.softmax(self.intercepts + np.outer(positions_mm, self.slopes), axis=1)


def find_borders(positions_mm: ArrayLike, segments: Sequence[str]) -> Borders:
    """Fit the chance of each body segment along an axis, given one position for each site's segment."""
    from sklearn.linear_model import LogisticRegression

    along, names = np.asarray(positions_mm, float), tuple(dict.fromkeys(segments))
    if along.shape != (len(segments),) or len(names) < 2 or not np.ptp(along) > 1e-6:
        raise InputError(
            "Borders need sites of two segments, each with a position, and not all at the same one."
        )
    classes, centre, spread = (
        np.array([names.index(segment) for segment in segments]),
        along.mean(),
        along.std(),
    )
    model = LogisticRegression(C=1 / _PENALTY, tol=1e-8, max_iter=10_000)
    model.fit(((along - centre) / spread)[:, None], classes)
    first = [0.0] * (len(names) == 2)  # of two classes, only the second has coefficients
    slopes = np.r_[first, model.coef_[:, 0]] / spread
    intercepts = np.r_[first, model.intercept_] - slopes * centre
    likeliest = (intercepts + np.outer(np.linspace(along.min(), along.max(), _GRID), slopes)).argmax(axis=1)
    borders = tuple(
        Border(names[a], names[b], float((intercepts[a] - intercepts[b]) / (slopes[b] - slopes[a])))
        for k in np.flatnonzero(np.diff(likeliest))
        for a, b in [likeliest[k : k + 2]]
    )
    logs = scipy.special.log_softmax(intercepts + np.outer(along, slopes), axis=1)
    accuracy, fit = np.mean(logs.argmax(axis=1) == classes), logs[np.arange(len(along)), classes].sum()
    return Borders(names, intercepts, slopes, borders, float(accuracy), float(fit))
