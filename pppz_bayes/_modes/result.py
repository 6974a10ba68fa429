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

from .._core.checks import Array, warn, whole
from .._search import storage
from .._search.unseen import Evidence, completeness

_ROWS_SHOWN, _COLUMNS_SHOWN = 12, 12

_SCALARS = ("jacobian", "_log_evidence", "log_evidence_error", "pareto_k")


def is_reliable(pareto_k: float, error: float) -> bool:
    """Whether an estimate by importance sampling can be trusted to a tenth of a nat."""
    # Nearly equal weights have no tail to speak of, whatever shape is fitted to it.
    return bool(error < 0.01 or (pareto_k < 0.7 and error < 0.05))


class Improper(NamedTuple):
    """A maximum that is not a proper mode: its kind, the variables at fault, and a point on it."""

    kind: str
    variables: tuple[str, ...]
    logp: float
    point: dict[str, Array]


class Components(NamedTuple):
    """Gaussians in the unconstrained space, one about each place that holds posterior mass."""

    centre: Array  # (components, d)
    root: Array  # (components, d, d): times its transpose, the covariance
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
        The objective at each. Unless `jacobian` is true, it is as ``pm.find_MAP`` has it.
    kinds : numpy.ndarray
        "mode"; "boundary" if a variable is at its limit; "step" beside a jump of the density.
    weights : numpy.ndarray
        Each one's share of the mass, among these alone. For a posterior, Laplace's approximation
        is corrected by importance sampling.
    log_evidence : float
        The log marginal likelihood; NaN for a likelihood. Reading it warns if it is unreliable.
    log_evidence_error, pareto_k : float
        Its standard error, and the shape of its weights' tail, which should be under 0.7.
    covariances : numpy.ndarray
        ``(modes, k, k)`` on the natural scale, over the k scalar parameters in `labels`.
    labels : tuple of str
    standard_errors : list of dict
        The roots of the covariances' diagonals, by variable. NaN at a boundary or a step.
    improper : tuple
        Maxima that are not proper modes, each with `kind` ("ridge", "boundary", "step" or
        "unbounded"), `variables`, `logp` and `point`. Those of a boundary or step are in `points`
        too.
    objective : str
    jacobian : bool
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
    # Format 1 has none of these.
    jacobian: bool = False
    log_evidence_error: float = np.nan
    pareto_k: float = np.nan
    _log_evidence: float = np.nan
    _kinds: tuple[str, ...] = ()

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
    def kinds(self) -> Array:
        return np.array(self._kinds or ["mode"] * len(self), str)

    @property
    def log_evidence(self) -> float:
        if np.isfinite(self._log_evidence) and not is_reliable(
            self.pareto_k, self.log_evidence_error
        ):
            warn(
                f"The log evidence is unreliable: its importance weights have a Pareto k of "
                f"{self.pareto_k:.2f}, and its standard error is at least "
                f"{self.log_evidence_error:.2f}. The posterior is far from normal about its "
                "modes. Try pm.sample_smc."
            )
        return self._log_evidence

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
        """One row for each mode: logp, weight, hits, each parameter, then each standard error.

        If any lies on a boundary or a step, a column `kind` after `hits` says which.
        """
        values = self._flat(self.points)
        errors = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        own = {"logp": self.logp, "weight": self.weights, "hits": self.hits}
        own |= {"kind": self.kinds} if (self.kinds != "mode").any() else {}
        columns = {name + "_" * (name in self.labels): column for name, column in own.items()}
        columns |= dict(zip(self.labels, values.T)) | {
            f"se({k})": e for k, e in zip(self.labels, errors.T)
        }
        return pd.DataFrame(columns).rename_axis("mode")

    def _flat(self, points: list[dict[str, Array]]) -> Array:
        rows = [np.concatenate([point[name].ravel() for name in self._free]) for point in points]
        return np.reshape(rows, (-1, len(self.labels)))

    def to_xarray(self) -> xr.Dataset:
        """Everything in this result, as a Dataset that ``to_netcdf`` can write."""
        dataset = storage.new_dataset("Modes", self._evidence, self.n_evals, self.cut_short)
        for name in ("logp", "weights", "hits"):
            dataset[name] = "mode", getattr(self, name)
        dataset["kinds"] = "mode", self.kinds
        for name in _SCALARS:
            dataset[name.lstrip("_")] = getattr(self, name)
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
        if "kinds" in dataset:
            arrays |= {name: dataset[name.lstrip("_")].item() for name in _SCALARS}
            arrays |= {"_kinds": tuple(storage.column(dataset, "kinds").tolist())}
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
        text += f"in {self.n_evals:,} evaluations{' (cut short)' * self.cut_short}"
        text += f"; {completeness(self.prob_complete)}"
        others = [peak.kind for peak in self.improper if peak.kind not in ("boundary", "step")]
        return (
            f"{text}; {len(others):,} improper ({', '.join(sorted(set(others)))})"
            if others
            else text
        )

    def _table(self) -> pd.DataFrame:
        """The first columns, which are the estimates. With no mode, the best points that there
        are."""
        table = self.to_dataframe()
        if not len(self) and self.improper:
            table = pd.DataFrame(
                self._flat([peak.point for peak in self.improper]), columns=self.labels
            )
            table.insert(0, "kind", [peak.kind for peak in self.improper], allow_duplicates=True)
            table.insert(0, "logp", [peak.logp for peak in self.improper], allow_duplicates=True)
        shown = table.iloc[:, :_COLUMNS_SHOWN]
        return shown if table.shape[1] <= _COLUMNS_SHOWN else shown.assign(**{"...": "..."})

    def __repr__(self) -> str:
        table = self._table()
        text = table.to_string(max_rows=_ROWS_SHOWN, float_format="{:.5g}".format)
        return f"{self._headline()}\n{text}" if len(table) else self._headline()

    def _repr_html_(self) -> str:
        table = self._table().to_html(max_rows=_ROWS_SHOWN, float_format="{:.5g}".format)
        return f"<p>{self._headline()}</p>{table}"


# The names that pickles hold.
Modes.__module__, Improper.__module__ = "pppz_bayes", "pppz_bayes._pickles"
