"""Group channels by their lags, and rank them from leader to follower."""

from typing import Annotated, NamedTuple

import numpy as np
import scipy

from rtlfp.model.labelled import Axes

GROUP_RAD = 0.1


class Ranking(NamedTuple):
    """One value a channel. A channel with no lags has NaN, and 0 for a number."""

    # An int16, numbered from 1 in the order of `group_lead`, leaders first:
    group: Annotated[np.ndarray, Axes("channel")]
    # The mean lag of the channel's group against all other groups:
    group_lead: Annotated[np.ndarray, Axes("channel", unit="rad")]
    rank: Annotated[np.ndarray, Axes("channel")]  # int16, from 1 in the order of `lead`
    # The channel's mean lag against all other channels:
    lead: Annotated[np.ndarray, Axes("channel", unit="rad")]


def _mean_against_others(lag: np.ndarray) -> np.ndarray:
    known = np.isfinite(lag) & ~np.eye(len(lag), dtype=bool)
    return np.where(known, lag, 0).sum(axis=1, dtype=float) / np.maximum(known.sum(axis=1), 1)


def _places(lead: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-lead, kind="stable")) + 1


def _clusters(lag: np.ndarray, within_rad: float) -> np.ndarray:
    """Complete linkage: no two members of a cluster lag by more than `within_rad`."""
    distances = np.nan_to_num(np.abs(lag[np.triu_indices(len(lag), 1)], dtype=float), nan=2 * np.pi)
    tree = scipy.cluster.hierarchy.linkage(distances, "complete")
    roots = list(range(2 * len(lag) - 1))  # merge k makes node len(lag) + k; fcluster takes far longer
    for k, (first, second) in reversed(
        list(enumerate(tree[tree[:, 2] <= within_rad, :2].astype(int).tolist()))
    ):
        roots[first] = roots[second] = roots[len(lag) + k]
    return np.unique(roots[: len(lag)], return_inverse=True)[1]


def between_groups(lag: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The circular mean of the lags from each group to each other, for groups numbered from 0."""
    count, known = int(group.max()) + 1, np.isfinite(lag)
    cells, lags = (group[:, None].astype(int) * count + group)[known], lag[known]
    sine, cosine = (np.bincount(cells, part(lags), count**2) for part in (np.sin, np.cos))
    means = np.where(np.bincount(cells, minlength=count**2), np.arctan2(sine, cosine), np.nan)
    return means.reshape(count, count)


def rank_channels(lag: np.ndarray, within_rad: float = GROUP_RAD) -> Ranking:
    """Group the channels whose lags lie within `within_rad`, and rank channels and groups.

    Parameters
    ----------
    lag
        Radians as (channel, channel), positive where the row leads.
    within_rad
        The largest lag between two members of a group.
    """
    group, rank = np.zeros((2, len(lag)), np.int16)
    group_lead, lead = np.full((2, len(lag)), np.nan, np.float32)
    used = np.flatnonzero((np.isfinite(lag) & ~np.eye(len(lag), dtype=bool)).any(axis=1))
    if len(used) > 1:
        lag = lag[np.ix_(used, used)]
        clusters = _clusters(lag, within_rad)
        cluster_leads = _mean_against_others(between_groups(lag, clusters))
        group[used], group_lead[used] = _places(cluster_leads)[clusters], cluster_leads[clusters]
        lead[used] = _mean_against_others(lag)
        rank[used] = _places(lead[used])
    return Ranking(group, group_lead, rank, lead)
