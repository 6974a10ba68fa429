"""Which zero of one draw is which zero of another?

A track is one zero across draws. It exists with some probability, lies in a Student-t cloud, and
has its usual labels. Assigning each draw's zeros to tracks alternates with refitting the tracks.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._core.checks import Array

_DEGREES = 4.0
# The narrowest cloud, as a share of the window.
_FINEST = 1e-6
# The chance of a label that a track has never shown.
_NEW_LABEL = 0.01
_FORBIDDEN = 1e6
_ROUNDS = 20
# A track is two zeros if it has a gap this many times as wide as the groups on its two sides.
_GAP = 1.0
# Tracks overlap within this many standard deviations. The two halves of a normal cloud do.
_OVERLAP = 3.0


def match(x: Array, draw: Array, label: Array, n_draws: int, strict: bool) -> Array:
    """Tracks for points `(n, d)` of the unit box, sorted by `draw`. `strict` keeps labels apart."""
    count = np.bincount(draw, minlength=n_draws)
    start = count.cumsum() - count
    usual = count[draw] == np.bincount(count[count > 0]).argmax()
    track = np.full(len(x), -1)
    rank = np.arange(len(x)) - start[draw]
    if x.shape[1] == 1:
        track[usual] = rank[usual]
    else:  # Sorting means little in a box, so draws are first matched to one of their number.
        model = x[draw == draw[usual][0]]
        for first in np.unique(start[draw[usual]]):
            rows = slice(first, first + len(model))
            track[rows] = linear_sum_assignment(((x[rows, None] - model) ** 2).sum(axis=-1))[1]
    if strict:
        track[usual] = track[usual] * (label.max() + 1) + label[usual]
    seen = len(np.unique(draw[usual]))
    for _ in range(_ROUNDS):
        before, track = track, _assign(x, label, track, start, count, seen, strict)
        seen = n_draws
        if x.shape[1] == 1:
            track = _in_order(x[:, 0], draw, label, track)
        track = _split(x, _fuse(x, draw, label * strict, _adopt(draw, label, track)))
        if np.mean(before != track) < 1e-3:
            break
    return track


def _members(track: Array) -> list[Array]:
    order = np.argsort(track, kind="stable")
    order = order[track[order] >= 0]
    return np.split(order, np.flatnonzero(np.diff(track[order])) + 1)


def _assign(
    x: Array, label: Array, track: Array, start: Array, count: Array, seen: int, strict: bool
) -> Array:
    """The best track for each point, at most one point of a draw to a track; -1 if none is left."""
    d, members = x.shape[1], _members(track)
    means, roots, bases = [], [], []
    for rows in members:
        mean = x[rows].mean(axis=0)
        offset = x[rows] - mean
        # A track with few points is given a wide cloud, since its spread is hardly known.
        spread = offset.T @ offset / len(rows) + np.eye(d) * (_FINEST + 0.05 / len(rows) ** 2) ** 2
        root = np.linalg.inv(np.linalg.cholesky(spread))
        exists = (len(rows) + 0.5) / (seen + 1)
        share = np.bincount(label[rows], minlength=label.max() + 1) / len(rows)
        mismatch = _FORBIDDEN * (share == 0) if strict else -np.log(share + _NEW_LABEL)
        means.append(mean)
        roots.append(root)
        bases.append(mismatch - np.log(exists / (1 - exists)) - np.log(np.diag(root)).sum())
    centre, whiten, base = np.array(means), np.array(roots), np.array(bases).T
    new = np.full(len(x), -1)
    for first, n in zip(start[count > 0], count[count > 0]):
        own = slice(first, first + n)
        z = np.einsum("tab,ntb->nta", whiten, x[own, None] - centre)
        cost = base[label[own]] + (_DEGREES + d) / 2 * np.log1p((z * z).sum(axis=-1) / _DEGREES)
        point, chosen = linear_sum_assignment(cost)
        new[first + point] = np.where(cost[point, chosen] < _FORBIDDEN / 2, chosen, -1)
    return new


def _in_order(x: Array, draw: Array, label: Array, track: Array) -> Array:
    """On a line, like zeros do not pass each other."""
    rows = np.flatnonzero(track >= 0)
    place = np.bincount(track[rows], x[rows]) / np.maximum(np.bincount(track[rows]), 1)
    by_x, by_track = (
        rows[np.lexsort((key, label[rows], draw[rows]))] for key in (x[rows], place[track[rows]])
    )
    track = track.copy()
    track[by_x] = track[by_track]
    return track


def _adopt(draw: Array, label: Array, track: Array) -> Array:
    """New tracks for the points that have none."""
    rows = np.flatnonzero(track < 0)
    rows = rows[np.lexsort((label[rows], draw[rows]))]
    group = draw[rows] * (label.max() + 1) + label[rows]
    rank = np.arange(len(rows)) - np.searchsorted(group, group)
    track[rows] = track.max() + 1 + rank * (label.max() + 1) + label[rows]
    return np.unique(track, return_inverse=True)[1]


def _fuse(x: Array, draw: Array, label: Array, track: Array) -> Array:
    """Join tracks that overlap but never share a draw: they are one zero under two names."""
    members = _members(track)
    present = np.zeros((len(members), draw.max() + 1), bool)
    present[track, draw] = True
    means = np.array([x[rows].mean(axis=0) for rows in members])
    variances = np.array([x[rows].var(axis=0) for rows in members]) + _FINEST**2
    kinds = label[[rows[0] for rows in members]]
    distance = ((means[:, None] - means) ** 2 / (variances[:, None] + variances)).max(axis=-1)
    a, b = np.nonzero(np.triu((distance < _OVERLAP**2) & (kinds[:, None] == kinds), 1))
    for i, j in sorted(zip(a, b), key=lambda pair: distance[pair]):
        if present[i].any() and present[j].any() and not (present[i] & present[j]).any():
            track[track == j] = i
            present[i], present[j] = present[i] | present[j], False
    return track


def _split(x: Array, track: Array) -> Array:
    """Cut each track that falls into two groups with a wide gap between them."""
    for rows in _members(track):
        least = max(3, len(rows) // 200)
        if len(rows) < 4 * least:
            continue
        offset = x[rows] - x[rows].mean(axis=0)
        along = offset @ np.linalg.eigh(offset.T @ offset)[1][:, -1]
        order = np.argsort(along)
        along = along[order]
        cut = least + np.diff(along[least - 1 : len(rows) - least + 1]).argmax()
        widths = sum(np.ptp(np.quantile(side, [0.05, 0.95])) for side in (along[:cut], along[cut:]))
        if (
            along[cut] - along[cut - 1]
            > _GAP * (1 + 8 / min(cut, len(rows) - cut)) * widths + 100 * _FINEST
        ):
            track[rows[order[cut:]]] = track.max() + 1
    return track
