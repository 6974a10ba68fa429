"""A function of a point and of the draws, for each group: as the user wrote it, or as a field."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._core.calls.calling import Smooth, Style
from ..._core.checks import Array
from ..._core.windows.window import Region
from ..._model.draws import flat_draws

Bound = tuple[Callable[..., Any], dict[str, Array]]


class Curve:
    """Where `sample_zeros` takes its function from."""

    style: Style | None = None  # how the function takes many points, if that is known
    groups: dict[str, Sequence[Any]]  # the labels for each name in `by`
    derivative = 0  # how often the curve has differentiated itself

    def at(self, group: Mapping[str, Any]) -> Bound:
        """The function for one label of each group, and its parameters with the draw last."""
        raise NotImplementedError

    def check(self, bound: Bound, region: Region, rows: Array) -> None:
        """Refuse a function that is not what it claims to be, judging by these draws."""


def columns(dataset: Any, names: Sequence[str]) -> dict[str, Array]:
    """Variables with the draw as their last axis."""
    return {name: np.moveaxis(flat_draws(dataset, name), 0, -1) for name in names}


def position(label: Any, labels: Sequence[Any], name: str) -> int:
    """Where a label stands among those of the dim `name`."""
    if np.ndim(label) or label not in (labels := list(labels)):
        known = ", ".join(map(str, list(labels)[:20]))
        raise ValueError(f"{label!r} is not a label of {name!r}. Give one of: {known}.")
    return labels.index(label)


class WrittenCurve(Curve):
    """The user's function. For a group, it gets that group's part of each variable.

    A name in `fixed` that is no dim of those variables is an argument of the function.
    """

    def __init__(
        self,
        f: Any,
        dataset: Any,
        by: list[str],
        fixed: Mapping[str, Any],
        instead: str = "pz.find_zeros",
    ) -> None:
        self._f, self._fixed, self._dataset = f, fixed, dataset
        self._arguments = [name for name in fixed if _is_argument(f, name, dataset)]
        self._names = parameters_of(self._with_arguments(fixed), dataset, instead)
        dims = [d for v in self._names if v in dataset for d in dataset[v].dims[2:]]
        for name in [*by, *fixed]:
            if name not in [*dims, *self._arguments]:
                raise ValueError(
                    f"With a function, by and fixed take dims of its variables. Those are "
                    f"{sorted(set(dims))}, and {name!r} is not among them. For an argument of "
                    f"the function, write by={{{name!r}: values}}. A pm.Data goes with the name "
                    "of a model variable."
                )
        self.groups = {name: dataset[name].values for name in by}

    def at(self, group: Mapping[str, Any]) -> Bound:
        settings = {**self._fixed, **group}
        chosen = {
            name: position(label, self._dataset[name].values, name)
            for name, label in settings.items()
            if name not in self._arguments
        }
        return self._with_arguments(settings), columns(self._dataset.isel(chosen), self._names)

    def _with_arguments(self, settings: Mapping[str, Any]) -> Any:
        arguments = {name: settings[name] for name in self._arguments}
        return partial(self._f, **arguments) if arguments else self._f


def _is_argument(f: Any, name: str, dataset: Any) -> bool:
    """Whether `f` takes this name after its point. For ``**draw``, it must be a variable's."""
    _, *parameters = signature_of(f)
    if any(p.name == name for p in parameters):
        return True
    return name in dataset.data_vars and any(p.kind == p.VAR_KEYWORD for p in parameters)


def signature_of(f: Any) -> list[inspect.Parameter]:
    try:
        point, *parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        raise TypeError(
            f"f must be a function f(x, a, b, ...) or a variable's name, got {f!r}."
        ) from None
    return [point, *parameters]


def parameters_of(f: Callable[..., Any], dataset: Any, instead: str) -> list[str]:
    """The variables that `f` asks for. A parameter with a default need not be among the draws.

    If it asks for none, the error points to the function `instead`.
    """
    point, *parameters = signature_of(f)
    names = [
        p.name
        for p in parameters
        if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        and p.name not in getattr(f, "keywords", ())
        and (p.default is p.empty or p.name in dataset.data_vars)
    ]
    if any(p.kind == p.VAR_KEYWORD for p in parameters) and not isinstance(f, np.ufunc):
        taken = {*names, *getattr(f, "keywords", ())}
        names += [name for name in dataset.data_vars if name not in taken]
    if not names:
        raise ValueError(
            f"f takes no variable of the draws, so its zeros are fixed: use {instead}, or write "
            "f(x, a, b) or f(x, **draw), with names from: "
            f"{', '.join(map(str, dataset.data_vars))}."
        )
    if point.name in dataset.data_vars and (absent := set(names) - set(dataset.data_vars)):
        raise ValueError(
            f"{min(absent)!r} is not among the draws, and {point.name!r} is. The point comes "
            f"first: write f({min(absent)}, {point.name}, ...)."
        )
    return names


class FieldCurve(Curve):
    """A Gaussian field as a function of place, at one draw of its coefficients."""

    style = "by_draw"

    def __init__(
        self, field: Any, dataset: Any, region: Region, by: list[str], fixed: Mapping[str, Any]
    ) -> None:
        basis, own = field._basis, field._basis.region
        if [*by, *fixed] != ([basis.dim] if basis.layers else []):
            raise ValueError(
                f"This field is one for each {basis.dim!r}. Name that dim in by= or fixed=."
                if basis.layers
                else "A field without dims takes no by or fixed. Leave them out."
            )
        if region.d != own.d:
            raise ValueError(f"The field has {own.d} axes, and the window {region.d}. Match them.")
        order = region.frame.axes_of(own.frame, "field") if region.names else list(range(own.d))
        shift = np.zeros((own.d, 1))
        if own.frame.origin is not None and region.frame.origin is not None:
            shift[own.frame.date_axis] = own.frame.days([region.frame.origin])

        def place(x: Array) -> list[Array]:
            return list(np.reshape(x, (len(order), -1))[order] + shift)

        def value(x: Array, coefficients: Array) -> Array:
            return basis.at(coefficients, place(x))

        def with_gradient(x: Array, coefficients: Array) -> Array:
            return basis.with_gradient(coefficients, place(x))[np.r_[0, 1 + np.argsort(order)]]

        basis.require_same(dataset, field._coefficients.name)
        self._function = Smooth(value, with_gradient)
        self._name = field._coefficients.name
        self._dataset = dataset
        self._fixed = fixed
        self.groups = {dim: dataset[dim].values for dim in by}

    def at(self, group: Mapping[str, Any]) -> Bound:
        chosen = {
            dim: position(label, self._dataset[dim].values, dim)
            for dim, label in {**self._fixed, **group}.items()
        }
        (draws,) = columns(self._dataset.isel(chosen), [self._name]).values()
        return self._function, {"coefficients": draws}
