"""`integrate_intensity`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, Op
from pytensor.graph.rewriting.basic import dfs_rewriter, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from ..._model.draws import require_float64
from ..._results.doubts import keeps_doubts
from ..laws.poisson import PoissonLaw
from ..observed import Observed
from ..predictor.capture import ANY_NUMBER, capture
from ..predictor.fixed import fixed_predictors
from ..predictor.predictor import Predictor
from ..predictor.random import RandomPredictor
from ..surveyed.regions import RegionsLike, read_regions


class Integrals(Op):
    """Marks the expected counts, so that their rule can be found. It is gone when compiled."""

    view_map = {0: [0]}

    def __init__(self, predictor: RandomPredictor) -> None:
        self.predictor = predictor

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [inputs[0].type()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = inputs[0]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return cotangents

    L_op = pullback


@node_rewriter([Integrals])
def _unmark(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    return list(node.inputs)


optdb.register("pppz_bayes_unmark", dfs_rewriter(_unmark), "fast_run", "fast_compile", position=-30)


def integrals_in(graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
    return [v for v in ancestors(graphs) if v.owner and isinstance(v.owner.op, Integrals)]


@keeps_doubts
def integrate_intensity(
    log_intensity: Callable[..., Any], regions: RegionsLike, *, nodes: int | None = None
) -> TensorVariable:
    """Give the expected number of points in each region, for use inside a model.

    It is the mean of counts by district, or by week. These can share a field with each other and
    with a `PoissonProcess`. The integral has that process's rule, and `check_integral` and
    `sample_laplace` check it. If the model has no process, the functions of prediction describe
    this intensity.

    Parameters
    ----------
    log_intensity : callable
        Written for one point, as for `PoissonProcess`. It returns one number, or several, as a
        field with `dims` does. Days count from the earliest start of any region.
    regions : GeoDataFrame, GeoSeries, IntervalIndex, or list or dict of windows
        At most 10,000 polygons, intervals, boxes or ``[polygon, (start, end)]``. They may overlap.
    nodes : int, optional
        The number of places at which the intensity is evaluated, over all the regions. By default
        it follows from the function.

    Returns
    -------
    TensorVariable
        One value for each region, in their order. If the function gives several numbers, they lie
        along a second axis.

    See Also
    --------
    sample_abundance : The same integrals after a fit, for any `regions`.

    Examples
    --------
    >>> with pm.Model():
    ...     b = pm.Normal("b")
    ...     expected = pz.integrate_intensity(lambda t: b * t, [(0, 1), (1, 3)])
    ...     counts = pm.Poisson("counts", expected, observed=[2, 9])
    >>> expected.eval({b: 0.0}, mode="FAST_COMPILE").round(6).tolist()
    [1.0, 2.0]
    """
    require_float64()
    given = read_regions(regions)
    if given.has_predicate:
        raise ValueError("These regions cannot have where=. Give polygons, boxes or intervals.")
    whole, zones = given.zones(given.bounds())
    anything = Observed(shape=(ANY_NUMBER,))
    predictor = capture(
        log_intensity, whole, anything, of_zeros=False, nodes=nodes, vectorized=None
    )
    if not isinstance(predictor, RandomPredictor):
        totals = np.array([_fixed_totals(predictor.on(zone)) for zone in zones])
        return pt.constant(totals if predictor.outputs > 1 else totals[:, 0])

    predictor = replace(predictor, zones=zones)
    eta, weights = predictor.rule(predictor.inputs)
    masses = (weights * pt.exp(eta))[..., 0, :].T
    zone, node = predictor.factors()[0].membership()
    shape = (len(zones), predictor.outputs)[: masses.ndim]
    expected = pt.specify_shape(pt.zeros(shape)[zone].inc(masses[node]), shape)
    return Integrals(predictor)(expected)


def _fixed_totals(predictor: Predictor) -> list[float]:
    for part in fixed_predictors(predictor):
        part.settle(np.ones(1), np.ones(1))
    law = PoissonLaw(predictor)
    return [law.typical(arguments).total() for arguments in law.each((predictor.outputs,), [])]
