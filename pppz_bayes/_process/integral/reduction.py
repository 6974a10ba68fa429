"""Shortening a rule whose integrand depends on place only through a few fixed features.

Nodes with like features are then alike for any values of the model's variables. They are gathered
in bins, and each bin is replaced by a few nodes with the same mass, mean and covariance.
"""

from __future__ import annotations

import numpy as np

from ..._core.checks import Array

MOST_FEATURES = 3
# A feature with no more values than this is a category, and its values are kept apart.
_CATEGORIES = 48
# By the number of features, the bins along each that follow the data.
_BINS = {1: 600, 2: 20, 3: 6}


def is_continuous(feature: Array) -> bool:
    return feature.dtype.kind == "f" and len(np.unique(feature)) > _CATEGORIES


def reduce_rule(
    features: list[Array], weights: Array, group: Array, at_data: list[Array], effort: float
) -> tuple[list[Array], Array, Array]:
    """The features, weights and groups of a shorter rule, which keeps the groups of nodes apart.

    `at_data` are the data's features.
    """
    smooth = [i for i, feature in enumerate(features) if is_continuous(feature)]
    key = group
    for i, feature in enumerate(features):
        if i in smooth:
            bins = round(_BINS[len(smooth)] * effort ** (1 / len(smooth)))
            edges = _edges(feature, at_data[i], bins)
            index = np.where(np.isfinite(feature), edges.searchsorted(feature), len(edges) + 1)
        else:
            index = np.unique(feature, return_inverse=True)[1]
        key = np.unique(key * (index.max() + 1) + index, return_inverse=True)[1]
    _, first, key = np.unique(key, return_index=True, return_inverse=True)
    mass = np.bincount(key, weights)
    k = len(smooth)
    if not k:
        return [feature[first] for feature in features], mass, group[first]
    values = np.array([features[i] for i in smooth])
    nodes, shares = _matched(np.where(np.isfinite(values), values, 0), weights / mass[key], key)
    nodes = np.where(np.isfinite(values[:, None, first]), nodes, values[:, None, first])
    reduced = [np.tile(feature[first], 2 * k) for feature in features]
    for i, column in zip(smooth, nodes):
        reduced[i] = column.ravel()
    return reduced, (shares * mass).ravel(), np.tile(group[first], 2 * k)


def _edges(feature: Array, at_data: Array, n: int) -> Array:
    """At the data's quantiles, evenly over the range, and ever wider away from the data's ends."""
    feature = feature[np.isfinite(feature)]
    at_data = at_data[np.isfinite(at_data)]
    low = feature.min()
    high = feature.max()
    levels = np.linspace(0, 1, n + 1)
    edges = [np.linspace(low, high, n // 4 + 3), np.quantile(feature[::7], levels[::8])]
    if len(np.unique(at_data)) > 1:
        edges.append(np.quantile(at_data, levels, method="nearest"))
        if n > 100:  # Between the data too, where the edge of a step may lie.
            edges.append(np.quantile(at_data, np.linspace(0, 1, min(n, 3 * len(at_data)))))
        steps = np.ptp(at_data) * (1.3 if n > 100 else 2.5) ** np.arange(60) / min(n, len(at_data))
        edges += [at_data.min() - steps, at_data.max() + steps]
    return np.unique(np.concatenate(edges).clip(low, high))


def _matched(values: Array, share: Array, key: Array) -> tuple[Array, Array]:
    """For each bin, 2k nodes `(k, 2k, bins)` within its range, and their shares of its mass."""
    k = len(values)
    mean = np.array([np.bincount(key, share * v) for v in values])
    off = values - mean[:, key]
    covariance = np.array([[np.bincount(key, share * a * b) for a in off] for b in off]).T
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)) + 1e-100
    if k == 1:  # Two Gauss nodes match the skewness too.
        skew = np.bincount(key, share * (off[0] / sd[key, 0]) ** 3)
        half_gap = np.sqrt(1 + skew**2 / 4)
        place = skew / 2 + np.array([[-1], [1]]) * half_gap
        moves = (sd[:, 0] * place)[None]
        shares = np.abs(place[::-1]) / (2 * half_gap)
    else:
        sizes, axes = np.linalg.eigh(covariance / sd[:, None] / sd[..., None])
        moves = (sd[..., None] * axes * np.sqrt(k * sizes.clip(0))[:, None]).transpose(1, 2, 0)
        moves = np.concatenate([moves, -moves], axis=1)
        shares = np.full((2 * k, 1), 0.5 / k)
    # A node must not leave the features' own range, beyond which the integrand may be undefined.
    low = values.min(axis=1)[:, None, None]
    high = values.max(axis=1)[:, None, None]
    return np.clip(mean[:, None] + moves, low, high), shares
