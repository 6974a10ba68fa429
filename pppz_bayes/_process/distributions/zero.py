"""The Poisson process of zeros."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pytensor.graph import Constant
from pytensor.tensor import TensorVariable

from ..._core.windows.window import PointsLike, Region, WindowLike
from ..._model.priors import Parameter, parameter
from ..._results.doubts import keeps_doubts
from ..laws.law import Law
from ..laws.zero import ZeroLaw
from ..observed import Observed
from ..predictor.capture import capture
from ..predictor.fixed import fixed_predictors
from ..predictor.predictor import Predictor
from .distribution import Dims, PointProcess, Shape, either

# Where K |f|^Q is below this, the intensity is as good as level.
_FLAT = 0.02
# With K unknown, this many points show the scale of |f|, and the rule resolves this share of it.
_POINTS_FOR_A_SCALE = 20
_FINEST_SHARE = 0.05


def zero_predictor(
    f: Callable[..., Any] | Predictor,
    region: Region,
    data: Observed,
    nodes: int | None = None,
    vectorized: bool | None = None,
    K: TensorVariable | None = None,
    Q: TensorVariable | None = None,
) -> Predictor:
    """|f|, with a rule made for the scale that K and Q, or else the data, point to."""
    predictor = capture(f, region, data, of_zeros=True, nodes=nodes, vectorized=vectorized)
    for i, part in enumerate([] if predictor is f else fixed_predictors(predictor)):
        if isinstance(K, Constant) and isinstance(Q, Constant):
            ks, qs = (v.ravel() for v in np.broadcast_arrays(K.data, Q.data))
            part.finest = float(((_FLAT / ks) ** (1 / qs)).min())
            part.settle(ks, qs)
            continue
        patterns = data.patterns[i :: predictor.patterns]
        seen = np.concatenate([np.empty(0), *map(part.numeric, patterns)])
        if len(seen) >= _POINTS_FOR_A_SCALE and not np.isnan(seen).any():
            part.finest = float(np.quantile(seen, 0.25)) * _FINEST_SHARE
        if part.finest > 0:
            part.settle(np.array([1 / np.median(seen)]), np.ones(1))
    return predictor


def specify_zeros(
    f: Callable[..., Any] | Predictor,
    K: Parameter,
    Q: Parameter,
    N: Parameter,
    nodes: int | None,
    vectorized: bool | None,
    region: Region,
    data: Observed,
) -> tuple[Law, list[TensorVariable]]:
    K = parameter("K", data.in_order(K))
    Q = parameter("Q", data.in_order(Q))
    N = parameter("N", data.in_order(N))
    return ZeroLaw(zero_predictor(f, region, data, nodes, vectorized, K, Q)), [K, Q, N]


class ZeroProcess(PointProcess):
    """The Poisson process of zeros, with intensity ``N * exp(-K * abs(f(x))**Q)``.

    Its points gather near the zeros of `f`. With `by`, `f` may return one value for each pattern.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    f : callable
        The function, written for one point, as for `find_zeros`. If it uses no model variable it
        may be any Python code. Otherwise it must be PyTensor code and `Covariate` calls.
    window : window
        Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a polygon,
        ``[polygon, (start, end)]`` or a `Window`.
    K : float or tensor
        How fast the intensity falls away from a zero. Positive; an array gives one value for each
        pattern, as it does for the other parameters.
    Q : float or tensor
        The power of ``abs(f)``. Positive.
    N : float or tensor
        The intensity on a zero. Positive.
    observed : array_like, DataFrame or GeoDataFrame, or a list of these, optional
        The points, one to a row. A list of such is several independent patterns.
    by : str, optional
        A column of the observed table. Each of its values is one pattern, and the column's name is
        their dim. Their order is that of the model's coordinates for that dim, and otherwise
        pandas's.
    nodes : int, optional
        The number of places at which the intensity is evaluated to integrate it, when the function
        uses model variables. By default it follows from the function and the data.
    vectorized : bool, optional
        Whether a function with no model variable takes many points at once. By default this is
        tried and checked.
    capacity : int, optional
        The most points that a draw can hold; a larger draw is an error. By default it follows from
        the data and the prior. At most 10,000,000.
    shape : int or tuple of int, optional
        The shape of a batch of independent patterns. It counts patterns, not points.
    size : int or tuple of int, optional
        Another name for `shape`.
    dims : str or tuple of str, optional
        The dims of such a batch.
    initval : array_like, optional
        The points from which chains start, if the pattern is not observed.

    See Also
    --------
    hierarchical_model : This process with priors on K, Q and N.
    CoxZeroProcess : The same with a random K for each pattern.
    PoissonProcess : Any other intensity.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     K = pm.Gamma("K", 5, 0.5)
    ...     x = pz.ZeroProcess("x", np.cos, (0, 6), K=K, Q=0.5, N=50, observed=[1.5, 1.6, 4.7])
    >>> model.observed_RVs
    [x]
    """

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        f: Callable[..., Any],
        window: WindowLike | None = None,
        *,
        K: Parameter,
        Q: Parameter,
        N: Parameter,
        observed: PointsLike | None = None,
        by: str | None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
        dims: Dims = None,
        initval: PointsLike | None = None,
    ) -> TensorVariable:
        specify = partial(specify_zeros, f, K, Q, N, nodes, vectorized)
        return cls._register(
            name,
            specify,
            window,
            observed=observed,
            by=by,
            capacity=capacity,
            shape=either(shape=shape, size=size),
            dims=dims,
            initval=initval,
        )

    @classmethod
    @keeps_doubts
    def dist(
        cls,
        f: Callable[..., Any],
        window: WindowLike | None = None,
        *,
        K: Parameter,
        Q: Parameter,
        N: Parameter,
        by: None = None,
        nodes: int | None = None,
        vectorized: bool | None = None,
        capacity: int | None = None,
        shape: Shape = None,
        size: Shape = None,
    ) -> TensorVariable:
        """Make the process as a variable outside any model.

        Parameters
        ----------
        f : callable
            The function, written for one point, as for `find_zeros`. If it uses no model variable
            it may be any Python code. Otherwise it must be PyTensor code and `Covariate` calls.
        window : window
            Where the pattern lies: ``(low, high)``, two dates, a list or dict of such pairs, a
            polygon, ``[polygon, (start, end)]`` or a `Window`.
        K : float or tensor
            How fast the intensity falls away from a zero. Positive; an array gives one value for
            each pattern, as it does for the other parameters.
        Q : float or tensor
            The power of ``abs(f)``. Positive.
        N : float or tensor
            The intensity on a zero. Positive.
        by : None
            There is no observed table to split.
        nodes : int, optional
            The number of places at which the intensity is evaluated to integrate it, when the
            function uses model variables. By default it follows from the function and the data.
        vectorized : bool, optional
            Whether a function with no model variable takes many points at once. By default this is
            tried and checked.
        capacity : int, optional
            The most points that a draw can hold; a larger draw is an error. By default it follows
            from the data and the prior. At most 10,000,000.
        shape : int or tuple of int, optional
            The shape of a batch of independent patterns. It counts patterns, not points.
        size : int or tuple of int, optional
            Another name for `shape`.

        Returns
        -------
        TensorVariable
            For ``pm.draw`` and ``pm.logp``.

        See Also
        --------
        patterns : The points in its draws.

        Examples
        --------
        >>> process = pz.ZeroProcess.dist(np.cos, (0, 6), K=10, Q=0.5, N=50)
        >>> pz.count(pm.draw(process, 3, random_seed=0)).shape
        (3,)
        """
        specify = partial(specify_zeros, f, K, Q, N, nodes, vectorized)
        return cls._standalone(specify, window, by, capacity, either(shape=shape, size=size))
