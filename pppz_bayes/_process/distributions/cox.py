"""The Cox process of zeros: one K for the whole pattern, drawn from a Gamma law."""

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
from ..laws.cox import CoxLaw
from ..laws.law import Law
from ..observed import Observed
from ..predictor.fixed import fixed_predictors
from .distribution import Dims, PointProcess, Shape, either
from .zero import zero_predictor


def _specify(
    f: Callable[..., Any],
    alpha: Parameter,
    beta: Parameter,
    Q: Parameter,
    N: Parameter,
    nodes: int | None,
    vectorized: bool | None,
    region: Region,
    data: Observed,
) -> tuple[Law, list[TensorVariable]]:
    parameters = list(map(parameter, CoxLaw.parameters, map(data.in_order, (alpha, beta, Q, N))))
    predictor = zero_predictor(f, region, data, nodes, vectorized)
    if all(isinstance(p, Constant) for p in parameters[:3]):
        known = np.broadcast_arrays(*(p.data for p in parameters[:3]))
        shape, rate, exponent = (v.ravel() for v in known)
        large_K = (shape + 2 * np.sqrt(shape)) / rate
        for part in fixed_predictors(predictor):
            if not part.finest:  # Too few points set a scale, so the rule must serve the prior.
                part.settle(large_K, exponent)
    return CoxLaw(predictor), parameters


class CoxZeroProcess(PointProcess):
    """A process of zeros whose K is drawn once for each pattern, from Gamma(alpha, beta).

    Given K, the intensity is ``N * exp(-K * abs(f(x))**Q)``. K is integrated out of the log
    density, so it is no variable of the model.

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
    alpha : float or tensor
        The shape of K's Gamma law.
    beta : float or tensor
        The *rate* of that law, as in ``pm.Gamma``: the mean of K is ``alpha / beta``.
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
    ZeroProcess : The same with a given K.

    Examples
    --------
    >>> cox = pz.CoxZeroProcess.dist(np.cos, (-10, 10), alpha=5, beta=2, Q=0.5, N=10)
    >>> sizes = pz.count(pm.draw(cox, 200, random_seed=0))
    >>> bool(sizes.var() > 2 * sizes.mean())
    True
    """

    @keeps_doubts
    def __new__(
        cls,
        name: str,
        f: Callable[..., Any],
        window: WindowLike | None = None,
        *,
        alpha: Parameter,
        beta: Parameter,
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
        specify = partial(_specify, f, alpha, beta, Q, N, nodes, vectorized)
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
        alpha: Parameter,
        beta: Parameter,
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
        alpha : float or tensor
            The shape of K's Gamma law.
        beta : float or tensor
            The *rate* of that law, as in ``pm.Gamma``: the mean of K is ``alpha / beta``.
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
        >>> process = pz.CoxZeroProcess.dist(np.cos, (0, 6), alpha=5, beta=2, Q=0.5, N=10)
        >>> pz.count(pm.draw(process, 3, random_seed=0)).shape
        (3,)
        """
        specify = partial(_specify, f, alpha, beta, Q, N, nodes, vectorized)
        return cls._standalone(specify, window, by, capacity, either(shape=shape, size=size))
