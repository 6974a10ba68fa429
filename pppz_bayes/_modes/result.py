"""What `find_modes` returns: plain, frozen data."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.checks import Array, whole
from .._search import storage
from .._search.unseen import Evidence

_ROWS_SHOWN = 12


class Improper(NamedTuple):
    """A maximum that is not a proper mode: its kind, the variables at fault, and a point on it."""

    kind: str
    variables: tuple[str, ...]
    logp: float
    point: dict[str, Array]


class Components(NamedTuple):
    """Gaussians in the unconstrained space, one about each place that holds posterior mass."""

    centre: Array  # (components, d)
    root: Array  # (components, d, d): the covariance's Cholesky factor
    log_mass: Array
    mode: Array  # an index into the modes, or -1 beside an improper maximum


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Modes(storage.Stored):
    """The modes that `find_modes` found, highest first. It has a length, and iterates.

    Attributes
    ----------
    points : list of dict
        The free variables and deterministics at each mode, on the natural scale.
    logp : numpy.ndarray
        The objective at each, without the Jacobian, as ``pm.find_MAP`` has it.
    weights : numpy.ndarray
        Each one's share of the mass by Laplace's approximation, among these modes alone.
    covariances : numpy.ndarray
        ``(modes, k, k)`` on the natural scale, over the k scalar parameters in `labels`.
    labels : tuple of str
    standard_errors : list of dict
        The roots of the covariances' diagonals, by variable.
    improper : tuple
        Maxima that are not proper modes, each with `kind` ("ridge", "boundary" or "unbounded"),
        `variables`, `logp` and `point`.
    objective : str
    hits, n_evals, cut_short, prob_complete
        As in `Zeros`.
    """

    points: list[dict[str, Array]]
    logp: Array
    weights: Array
    covariances: Array
    labels: tuple[str, ...]
    improper: tuple[Improper, ...]
    objective: str
    hits: Array
    n_evals: int
    cut_short: bool
    _free: dict[str, tuple[int, ...]] = field(repr=False)  # the free variables' shapes
    _components: Components = field(repr=False)
    _evidence: Evidence = field(repr=False)

    _noun: ClassVar[tuple[str, str]] = ("mode", "modes")

    def __len__(self) -> int:
        return len(self.points)

    def __iter__(self) -> Iterator[dict[str, Array]]:
        return iter(self.points)

    def __getitem__(self, index: int) -> dict[str, Array]:
        return self.points[index]

    @cached_property
    def prob_complete(self) -> float:
        """The posterior probability that no mode within the proposals' reach was missed."""
        return self._evidence.prob_complete()

    @property
    def standard_errors(self) -> list[dict[str, Array]]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._free.values()])[:-1]
        errors = (np.split(np.sqrt(np.diag(covariance)), ends) for covariance in self.covariances)
        return [
            {k: e.reshape(shape) for (k, shape), e in zip(self._free.items(), parts)}
            for parts in errors
        ]

    def initvals(self, chains: int) -> list[dict[str, Array]]:
        """Starting points for ``pm.sample(initvals=...)``: the modes in turn, heaviest first.

        Pass ``init="adapt_diag"`` too, or PyMC's jitter may throw a chain out of its mode.
        """
        if not len(self):
            raise ValueError("There is no proper mode to start from; see `improper`.")
        order = np.resize(np.argsort(-self.weights, kind="stable"), whole("chains", chains))
        return [{name: self.points[i][name].copy() for name in self._free} for i in order]

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each mode: logp, weight, hits, each parameter, then each standard error."""
        values = np.reshape(
            [np.concatenate([p[k].ravel() for k in self._free]) for p in self.points],
            (-1, len(self.labels)),
        )
        errors = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        own = {"logp": self.logp, "weight": self.weights, "hits": self.hits}
        columns = {name + "_" * (name in self.labels): column for name, column in own.items()}
        columns |= dict(zip(self.labels, values.T)) | {
            f"se({k})": e for k, e in zip(self.labels, errors.T)
        }
        return pd.DataFrame(columns).rename_axis("mode")

    def to_xarray(self) -> xr.Dataset:
        """Everything in this result, as a Dataset that ``to_netcdf`` can write."""
        dataset = storage.new_dataset("Modes", self._evidence, self.n_evals, self.cut_short)
        for name in ("logp", "weights", "hits"):
            dataset[name] = "mode", getattr(self, name)
        dataset["covariances"] = ("mode", "row", "column"), self.covariances
        dataset["improper_logp"] = "improper", np.array([peak.logp for peak in self.improper])
        for name, values in self._components._asdict().items():
            dataset[f"component_{name}"] = ("component", "z_row", "z_column")[: values.ndim], values
        # The modes, then the improper maxima. Variables are numbered, so that no name can clash.
        points = [*self.points, *(peak.point for peak in self.improper)]
        names = list(points[0]) if points else []
        for i, name in enumerate(names):
            values = np.array([point[name] for point in points])
            dataset[f"variable_{i}"] = (
                ("maximum", *(f"variable_{i}_axis_{j}" for j in range(values.ndim - 1))),
                values,
                {"long_name": name},
            )
        improper = [[peak.kind, peak.variables] for peak in self.improper]
        description = {
            "variables": names,
            "free": self._free,
            "labels": self.labels,
            "improper": improper,
        }
        return dataset.assign_attrs(objective=self.objective, description=json.dumps(description))

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Modes:
        """The result that `to_xarray` stored."""
        common = storage.read_dataset(dataset, "Modes")
        about, n = json.loads(dataset.attrs["description"]), dataset.sizes["mode"]
        values = {
            name: storage.column(dataset, f"variable_{i}")
            for i, name in enumerate(about["variables"])
        }
        points = [
            {k: np.array(v[i]) for k, v in values.items()}
            for i in range(n + len(about["improper"]))
        ]
        improper = zip(about["improper"], dataset["improper_logp"].values, points[n:])
        arrays: dict[str, Any] = {
            name: storage.column(dataset, name)
            for name in ("logp", "weights", "hits", "covariances")
        }
        return cls(
            points=points[:n],
            labels=tuple(about["labels"]),
            objective=dataset.attrs["objective"],
            improper=tuple(
                Improper(kind, tuple(names), float(logp), point)
                for (kind, names), logp, point in improper
            ),
            _free={name: tuple(shape) for name, shape in about["free"].items()},
            _components=Components(
                *(storage.column(dataset, f"component_{name}") for name in Components._fields)
            ),
            **arrays,
            **common,
        )

    def _headline(self) -> str:
        text = f"{len(self):,} {self._noun[len(self) != 1]} of the {self.objective} "
        text += f"in {self.n_evals:,} evaluations"
        text += (
            f"{' (cut short)' * self.cut_short}; P(complete) = {min(self.prob_complete, 0.999):.3f}"
        )
        kinds = ", ".join(sorted({peak.kind for peak in self.improper}))
        return f"{text}; {len(self.improper):,} improper ({kinds})" if kinds else text

    def __repr__(self) -> str:
        table = self.to_dataframe().to_string(
            max_rows=_ROWS_SHOWN, max_cols=12, float_format="{:.5g}".format
        )
        return f"{self._headline()}\n{table}" if len(self) else self._headline()

    def _repr_html_(self) -> str:
        table = self.to_dataframe().to_html(max_rows=_ROWS_SHOWN, float_format="{:.5g}".format)
        return f"<p>{self._headline()}</p>{table}"


# The names that pickles hold.
Modes.__module__, Improper.__module__ = "pppz_bayes", "pppz_bayes._pickles"
