"""A function of a point and of the draws: from the user's signature, or from the model's graph."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from .._core.checks import Array
from .._core.symbolic import Compiled
from .._core.window import Region
from .._model.draws import flat_draws
from .._model.graphs import rows_are_independent


def columns(dataset: Any, names: list[str]) -> dict[str, Array]:
    """Variables with the draw as their last axis."""
    return {name: np.moveaxis(flat_draws(dataset, name), 0, -1) for name in names}


def parameters_of(f: Callable[..., Any], dataset: Any) -> list[str]:
    """The variables that `f` asks for. A parameter with a default need not be among the draws."""
    try:
        point, *parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        raise TypeError(
            f"f must be a function f(x, a, b, ...) or a variable's name, got {f!r}."
        ) from None
    if any(p.kind == p.VAR_KEYWORD for p in parameters) and not isinstance(f, np.ufunc):
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
            for name in dataset.data_vars
            if name.isidentifier()
        ]
    names = [
        p.name
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        and p.name not in getattr(f, "keywords", ())
        and (p.default is p.empty or p.name in dataset.data_vars)
    ]
    if not names:
        raise ValueError(
            "f takes no variable of the draws, so its zeros are fixed: use pz.find_zeros, or write "
            f"f(x, a, b) with names from: {', '.join(map(str, dataset.data_vars))}."
        )
    if point.name in dataset.data_vars and (absent := set(names) - set(dataset.data_vars)):
        raise ValueError(
            f"{min(absent)!r} is not among the draws, and {point.name!r} is. The point comes "
            f"first: write f({min(absent)}, {point.name}, ...)."
        )
    return names


class FieldCurve:
    """A Gaussian field as a function of place, at one draw of its coefficients."""

    def __init__(self, field: Any, region: Region) -> None:
        self._basis, self.parameters = field._basis, [field._coefficients.name]
        own = self._basis.region
        if region.d != own.d:
            raise ValueError(f"The field has {own.d} axes, and the window {region.d}. Match them.")
        self._order = (
            [region.labels.index(k) for k in own.labels]
            if set(own.labels) == set(region.labels)
            else list(range(own.d))
        )
        self._shift = np.zeros((own.d, 1))
        if own.frame.origin is not None and region.frame.origin is not None:
            self._shift[own.frame.date_axis] = own.frame.days([region.frame.origin])

    def __call__(self, x: Array, /, **draw: Array) -> Array:
        place = np.asarray(x).reshape(len(self._order), -1)[self._order] + self._shift
        return self._basis.at(draw[self.parameters[0]], list(place))


class ModelCurve:
    """A variable as a function of its `pm.Data` inputs, at one draw. The model is not changed."""

    def __init__(
        self, model: Any, name: str, wrt: Any, fixed: Mapping[str, Any], region: Region
    ) -> None:
        out = _named(model, name)
        if out in model.basic_RVs:
            raise ValueError(
                f"{name!r} is a random variable, not a curve. Name a pm.Deterministic, such as "
                "its mean."
            )
        reached = set(ancestors([out], model.basic_RVs))
        self._inputs = [v.name for v in model.data_vars if v in reached]
        wrt = list(wrt) if isinstance(wrt, (list, tuple)) else [wrt]
        self._name, self._wrt = name, [getattr(v, "name", v) for v in wrt]
        for given in [*self._wrt, *fixed]:
            if given not in self._inputs:
                raise ValueError(
                    f"{name!r} is a function of the pm.Data {self._inputs}, and {given!r} is not "
                    "among them. Name one with wrt=; the input must enter the model as pm.Data, "
                    "not as an array."
                )
        self._others = [v for v in self._inputs if v not in [*self._wrt, *fixed]]
        x = pt.matrix("x")  # (points, coordinates)
        swaps = _columns_of(x, [model[v] for v in self._wrt], region)
        for given, value in fixed.items():
            data = model[given]
            shape = (x.shape[0], *data.get_value(borrow=True).shape[1:]) if data.ndim else ()
            value = np.asarray(value)
            swaps[data] = pt.broadcast_to(value.astype(np.result_type(value, data.dtype)), shape)
        random = [v for v in model.basic_RVs if v in reached]
        self.parameters = [v.name for v in random]
        holes = [v.type() for v in random]
        try:
            out = clone_replace(out, swaps | dict(zip(random, holes)), rebuild_strict=False)
        except Exception as error:
            raise ValueError(
                f"{name!r} cannot take real values of {self._wrt} ({str(error).splitlines()[0]}). "
                "Either they are an index, or each row depends on other rows through a sum or a "
                "mean. Give the input as floats, and compute such terms outside the model's graph."
            ) from None
        self._compiled = Compiled([x, *holes], out)

    def __call__(self, x: Array, /, **draw: Array) -> Array:
        rows = np.ascontiguousarray(np.atleast_2d(x).T)
        out = self._compiled(rows, *(draw[name] for name in self.parameters))
        if out.shape[:1] != (len(rows),):
            raise ValueError(f"{len(rows)} input rows gave shape {out.shape}")
        return out.reshape(len(rows), -1).T

    def check_rows(self, region: Region, draws: Mapping[str, Array], rows: Array) -> None:
        """Refuse a variable whose value at a point depends on the other points."""
        for i in rows:
            draw = {name: values[..., i] for name, values in draws.items()}
            try:
                with np.errstate(all="ignore"):
                    alone = rows_are_independent(partial(self, **draw), region.spread(23))
            except Exception as error:
                cure = (
                    f"Hold {self._others} at one value each with fixed=, or write"
                    if self._others
                    else "Write"
                )
                raise ValueError(
                    f"{self._name!r} cannot be evaluated at new rows of {self._wrt}: something "
                    "else in it has one entry for each row of the data "
                    f"({str(error).splitlines()[0]}). {cure} the curve as a function f(x, a, b)."
                ) from None
            if not alone:
                raise ValueError(
                    f"Each row of {self._name!r} depends on other rows of {self._wrt} (through a "
                    "mean, a maximum or a cumulative sum, say), so it is not a function of one "
                    "point. Compute such terms from the data as plain numbers, outside the "
                    "model's graph."
                )


def _named(model: Any, name: str) -> Any:
    if name not in model.named_vars:
        raise ValueError(
            f"The model has no variable {name!r}; it has: {', '.join(model.named_vars)}."
        )
    return model[name]


def _columns_of(x: Any, inputs: list[Any], region: Region) -> dict[Any, Any]:
    """Each input as its columns of `x`."""
    shapes = [v.get_value(borrow=True).shape for v in inputs]
    widths = [shape[1] if len(shape) == 2 else 1 for shape in shapes]
    if (
        region.complex
        or sum(widths) != region.d
        or any(len(shape) not in (1, 2) for shape in shapes)
    ):
        raise ValueError(
            f"wrt has shape {', '.join(map(str, shapes))}, but the window has {region.d} real "
            "axes. Each input needs a row for each point, and the window a real pair for each "
            "column."
        )
    starts = np.cumsum([0, *widths])
    return {v: x[:, a] if v.ndim == 1 else x[:, a:b] for v, a, b in zip(inputs, starts, starts[1:])}
