"""A variable of a PyMC model as a function of its `pm.Data`. The model is not changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from ..._core.calls.symbolic import Compiled, derivative_of
from ..._core.checks import Array
from ..._core.windows.window import Region
from ..._model.dims import dims_of, indexed_dim, labels_of
from ..._model.draws import by_label
from ..._model.graphs import like, lowered, plain, rows_are_independent
from ..._model.means import with_mean
from ..._process.distributions.rebuilt import check_meaning
from .curves import Bound, Curve, columns, position


class ModelCurve(Curve):
    """A name in `by` or `fixed` is a dim of the variable, a `pm.Data`, or a dim that one
    indexes."""

    style = "by_draw"

    def __init__(
        self, model: Any, name: str, dataset: Any, region: Region, wrt: list[Any], by: list[str],
        fixed: Mapping[str, Any], derivative: int,
    ) -> None:  # fmt: skip
        out = _named(model, name)
        random = [v for v in model.basic_RVs if v is not out]
        reached = set(ancestors([out], random))
        self._model, self._name, self._wrt, self._fixed = model, name, wrt, fixed
        self._inputs = [v.name for v in model.data_vars if v in reached]
        self._require_inputs(wrt)
        check_meaning(model, [out], dataset)
        dims = list(dims_of(model, out))
        rows = next((dims.index(d) for d in dims_of(model, model[wrt[0]])[:1] if d in dims), 0)
        del dims[rows : rows + 1]
        self._indexed = {v: indexed_dim(model, out, model[v]) for v in self._inputs if v not in wrt}
        self._held = {k: self._data_for(k) for k in [*by, *fixed] if k not in dims}
        self._picked = [d for d in dims if d in [*by, *fixed]]
        self._others = [v for v in self._indexed if v not in self._held.values()]
        self.groups = {k: self._labels(k) for k in by}

        x = pt.matrix("x")  # (points, coordinates)
        swaps = _columns_of(x, [model[v] for v in wrt], region)
        first = {**fixed, **{k: labels[0] for k, labels in self.groups.items()}}
        settings = [pt.tensor(dtype=v.dtype.name, shape=v.shape) for v in self._settings(first)]
        for data, value in zip((model[v] for v in self._held.values()), settings):
            shape = (x.shape[0], *data.get_value(borrow=True).shape[1:]) if data.ndim else ()
            swaps[data] = pt.broadcast_to(value, shape)
        holes = {v: plain(v).type() for v in random if v in reached}
        try:
            swaps = {v: like(new, v) for v, new in (swaps | holes).items()}
            (curve,) = lowered([clone_replace(out, swaps, rebuild_strict=False)])
        except Exception as error:
            raise ValueError(
                f"{name!r} cannot take real values of {wrt} ({str(error).splitlines()[0]}). "
                "Either they are an index, or each row depends on other rows through a sum or a "
                "mean. Give the input as floats, and compute such terms outside the model's graph."
            ) from None
        curve = with_mean(curve, name) if out in model.observed_RVs else curve
        curve = pt.moveaxis(curve, rows, 0) if rows else curve
        picks: dict[Any, Any] = dict(zip(self._picked, settings[len(self._held) :]))
        curve = curve[:, *(picks.get(d, slice(None)) for d in dims)] if picks else curve
        slope = derivative_of(curve, x, derivative) if derivative and curve.ndim == 1 else None
        if slope is not None:
            curve, self.derivative = slope, derivative
        used = set(ancestors([curve]))
        holes = {v: hole for v, hole in holes.items() if hole in used}
        self._draws: dict[str, Array] = {}
        for v in holes:
            self._draws |= columns(by_label(dataset, model, v.name), [v.name])
        if not holes:
            raise ValueError(f"{name!r} depends on no random variable. Use pz.find_zeros.")
        self._graph = [x, *settings, *holes.values()], curve
        self._compiled = Compiled(*self._graph)

    def along(self, name: str) -> Bound:
        """PyTensor code for one point, which also takes a value of `name` by that keyword.

        `name` is a `pm.Data` in `fixed`, or a random variable. Unlike `at`, this lets each point
        have its own draw and value.
        """
        inputs, curve = self._graph
        settings = self._settings(self._fixed)
        held = [*self._held, *self._picked]

        def at_point(x: Any, /, **named: Any) -> Any:
            known = dict(zip(held, settings)) | named
            values = [pt.atleast_1d(x)[None], *(known[key] for key in [*held, *self._draws])]
            swaps = {v: pt.as_tensor(value).astype(v.dtype) for v, value in zip(inputs, values)}
            return clone_replace(curve, swaps, rebuild_strict=False)[0]

        return at_point, {key: values for key, values in self._draws.items() if key != name}

    def at(self, group: Mapping[str, Any]) -> Bound:
        settings = self._settings({**self._fixed, **group})
        return partial(_evaluate, self._compiled, settings), self._draws

    def _require_inputs(self, names: list[Any]) -> None:
        for given in names:
            if given not in self._inputs:
                raise ValueError(
                    f"{self._name!r} is a function of the pm.Data {self._inputs}, and {given!r} is "
                    "not among them, nor one of its dims. Name its input with wrt=; that must "
                    "enter the model as pm.Data, not as an array."
                )

    def _data_for(self, name: str) -> str:
        indices = [v for v, dim in self._indexed.items() if dim == name]
        if name not in self._indexed and len(indices) > 1:
            raise ValueError(f"The pm.Data {indices} all index {name!r}. Name them in its place.")
        data = indices[0] if indices and name not in self._indexed else name
        self._require_inputs([data])
        return data

    def _labels(self, name: str) -> Sequence[Any]:
        data = self._held.get(name)
        if dim := self._indexed[data] if data else name:
            return labels_of(self._model, dim)
        return np.unique(self._model[data].get_value(borrow=True)).tolist()

    def _settings(self, chosen: Mapping[str, Any]) -> list[Array]:
        """The value of each held `pm.Data`, then the position along each picked dim."""
        values = []
        for name, data in self._held.items():
            value, dim = chosen[name], self._indexed[data]
            # A number given for the index itself is its value, whatever the labels are.
            plain_number = name == data and name in self._fixed and not isinstance(value, str)
            if dim and not plain_number:
                value = position(value, labels_of(self._model, dim), dim)
            if (value := np.asarray(value)).dtype.kind not in "biuf":
                raise ValueError(
                    f"{data!r} indexes no dim with labels, so it needs a number, not {value}."
                )
            values.append(value.astype(np.result_type(value, self._model[data].dtype)))
        picks = [position(chosen[d], labels_of(self._model, d), d) for d in self._picked]
        return [*values, *map(np.asarray, picks)]

    def check(self, bound: Bound, region: Region, rows: Array) -> None:
        """Refuse a variable whose value at a point depends on the other points."""
        f, draws = bound
        for i in rows:
            draw = {name: values[..., i] for name, values in draws.items()}
            try:
                with np.errstate(all="ignore"):
                    alone = rows_are_independent(
                        partial(f, **draw), region.unstretched(region.spread(23))
                    )
            except Exception as error:
                cure = (
                    f"Hold {self._others} at one value each with fixed=, go through their values "
                    "with by=, or write"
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


def _evaluate(compiled: Compiled, settings: list[Array], x: Array, /, **draw: Array) -> Array:
    rows = np.ascontiguousarray(np.atleast_2d(x).T)
    out = compiled(rows, *settings, *draw.values())
    if out.shape[:1] != (len(rows),):
        raise ValueError(f"{len(rows)} input rows gave shape {out.shape}")
    return out.reshape(len(rows), -1).T


def _named(model: Any, name: str) -> Any:
    if name not in model.named_vars:
        raise ValueError(
            f"The model has no variable {name!r}; it has: {', '.join(model.named_vars)}."
        )
    if model[name] in model.free_RVs:
        raise ValueError(
            f"{name!r} is a random variable, not a curve. Name a pm.Deterministic or an observed "
            "variable. For a Gaussian process, draw it on a grid and interpolate the draws."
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
