"""What `find_modes` returns: plain, frozen data."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._core.checks import Array, whole
from .._core.doubts import AccuracyWarning, warn
from .._numerics.mixture import Components
from .._results import doubts, storage
from .._results.completeness import HitCounts, completeness
from .._results.result import Result

_COLUMNS_SHOWN = 12
# The fields that are stored as scalars, without their leading underscore.
_SCALARS = ("jacobian", "_log_evidence", "log_evidence_error", "pareto_k")
# What stored results call the fields of `Components`.
_COMPONENT_COLUMNS = ("centre", "root", "log_mass", "mode")


def is_reliable(pareto_k: float, error: float) -> bool:
    """Whether an estimate by importance sampling can be trusted to a tenth of a nat."""
    # Nearly equal weights have no tail to speak of, whatever shape is fitted to it.
    return bool(
        error < 0.01 or (pareto_k < 0.7 and error < 0.05) or (pareto_k < 0.4 and error < 0.08)
    )


class Improper(NamedTuple):
    """A maximum that is not a proper mode: its kind, the variables at fault, and a point on it."""

    kind: str
    variables: tuple[str, ...]
    logp: float
    point: dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Modes(Result):
    """The modes that `find_modes` found, highest first. It has a length, and iterates.

    Attributes
    ----------
    points : list of dict
        The free variables and deterministics at each mode, on the natural scale. A Bambi model's
        intercept is the one that ``model.fit`` reports.
    logp : numpy.ndarray
        The objective at each. Unless `jacobian` is true, it is as ``pm.find_MAP`` has it.
    kinds : numpy.ndarray
        "mode"; "boundary" if a variable is at its limit; "step" beside a jump of the density.
    weights : numpy.ndarray
        For a posterior, each mode's share of the mass about them all. For a likelihood, which has
        no mass, the likelihoods at the maxima divided by their sum: these are no probabilities.
    log_evidence : float
        The log marginal likelihood of a posterior, with the prior normalised where a transform
        cuts part of it off. Reading it warns, with the reason, if it is rough or NaN.
    log_evidence_error : float
        Its standard error.
    pareto_k : float
        The shape of the importance weights' tail. Over 0.7, bridge sampling takes their place.
    covariances : numpy.ndarray
        ``(modes, k, k)`` on the natural scale, over the k scalar parameters in `labels`.
    labels : tuple of str
        A name for each scalar parameter, such as "b[1]".
    standard_errors : list of dict
        For everything in `points`. A deterministic's is by the delta method, and an integrated
        variable's is its conditional sd, as in lme4. NaN for what is at a boundary or a step.
    improper : tuple
        Maxima that are not proper modes, each with `kind` ("ridge", "boundary", "step" or
        "unbounded"), `variables`, `logp` and `point`. Those of a boundary or step are in `points`
        too. On a ridge that rises for ever, as under separation, the point has infinite entries.
    objective : str
        "posterior" or "likelihood".
    jacobian : bool
        Whether the maxima are those of the density in the unconstrained space.
    hits : numpy.ndarray
        How many independent starts climbed to each. A symmetric copy of another may have none.
    n_evals : int
        The search's evaluations of the log density.
    cut_short : bool
        Whether the search stopped before its list seemed complete.
    prob_complete : float
        The probability that no mode within reach of the starts was missed.

    See Also
    --------
    find_modes : The search that returns this.
    plot_modes : A picture of it.

    Examples
    --------
    >>> with pm.Model():
    ...     x = pm.NormalMixture("x", [0.3, 0.7], [-20, 20], 1)
    ...     modes = pz.find_modes(random_seed=0)
    >>> modes.weights.round(2).tolist()
    [0.7, 0.3]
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
    _evidence: HitCounts = field(repr=False)
    # Format 1 has none of these.
    jacobian: bool = False
    log_evidence_error: float = np.nan
    pareto_k: float = np.nan
    _log_evidence: float = np.nan
    _kinds: tuple[str, ...] = ()
    # Nor has format 2 these.
    _evidence_caveat: str | None = None
    _places: Array | None = None  # `z` for each of `points`, then for each of `improper`
    _integrated: tuple[str, ...] = ()
    _centred: Sequence[dict[str, Array]] = ()  # Bambi's intercepts as its PyMC model has them
    # Nor has format 3 this: the standard errors of what is not in `_free`.
    _errors: Sequence[dict[str, Array]] = ()

    _noun: ClassVar[tuple[str, str]] = ("mode", "modes")
    _rows_shown = 12
    _digits_shown = 5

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
        """For each point, "mode", "boundary" or "step"."""
        return np.array(self._kinds or ["mode"] * len(self), str)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood. It warns, with the reason, if it is rough or NaN."""
        if self._evidence_caveat:
            warn("rough_evidence", AccuracyWarning, self._evidence_caveat)
        # Format 2 stored the result of importance sampling, however poor.
        unjudged = self._evidence_caveat is None and np.isfinite(self._log_evidence)
        if unjudged and not is_reliable(self.pareto_k, self.log_evidence_error):
            warn(
                "rough_evidence",
                AccuracyWarning,
                "This stored log evidence is unreliable. Run pz.find_modes again.",
            )
        return self._log_evidence

    @property
    def standard_errors(self) -> list[dict[str, Array]]:
        """For each point, the standard errors by variable."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._free.values()])
        errors = []
        for i, covariance in enumerate(self.covariances):
            parts = np.split(np.sqrt(np.diag(covariance)), ends[:-1])
            shaped = map(np.reshape, parts, self._free.values())
            errors.append(dict(zip(self._free, shaped)) | (self._errors[i] if self._errors else {}))
        return errors

    def initvals(self, chains: int) -> list[dict[str, Array]]:
        """Give starting points for ``pm.sample(initvals=...)``, or for Bambi's ``model.fit``.

        Pass ``init="adapt_diag"`` too, or PyMC's jitter may throw a chain out of its mode.

        Parameters
        ----------
        chains : int
            The number of chains.

        Returns
        -------
        list of dict
            The modes in turn, heaviest first.
        """
        if not len(self):
            raise ValueError("There is no proper mode to start from; see `improper`.")
        starts = []
        for i in np.resize(np.argsort(-self.weights, kind="stable"), whole("chains", chains)):
            point = self.points[i] | (self._centred[i] if self._centred else {})
            starts.append({name: point[name].copy() for name in self._free})
        return starts

    def to_dataframe(self) -> pd.DataFrame:
        """Tabulate the modes.

        Returns
        -------
        pandas.DataFrame
            A row for each mode: logp, weight, hits, each parameter, then each standard error. If
            any lies on a boundary or a step, a column `kind` after `hits` says which.
        """
        summary = {"logp": self.logp, "weight": self.weights, "hits": self.hits}
        if (self.kinds != "mode").any():
            summary["kind"] = self.kinds
        columns = {f"{k}_" if k in self.labels else k: column for k, column in summary.items()}
        columns |= dict(zip(self.labels, self._flat(self.points).T))
        errors = np.sqrt(np.diagonal(self.covariances, axis1=1, axis2=2))
        columns |= {f"se({label})": column for label, column in zip(self.labels, errors.T)}
        return doubts.inheriting(pd.DataFrame(columns).rename_axis("mode"), self)

    def _flat(self, points: list[dict[str, Array]]) -> Array:
        rows = [np.concatenate([point[name].ravel() for name in self._free]) for point in points]
        return np.reshape(rows, (-1, len(self.labels)))

    def to_xarray(self) -> xr.Dataset:
        """Convert this result for storage.

        Returns
        -------
        xarray.Dataset
            Everything in it, in a form that ``to_netcdf`` can write.
        """
        dataset = storage.new_dataset("Modes", self._evidence, self.n_evals, self.cut_short)
        for name in ("logp", "weights", "hits"):
            dataset[name] = "mode", getattr(self, name)
        dataset["kinds"] = "mode", self.kinds
        for name in _SCALARS:
            dataset[name.lstrip("_")] = getattr(self, name)
        dataset["covariances"] = ("mode", "row", "column"), self.covariances
        dataset["improper_logp"] = "improper", np.array([peak.logp for peak in self.improper])
        for name, values in zip(_COMPONENT_COLUMNS, self._components):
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
            if self._errors and name in self._errors[0]:
                dims = ("mode", *dataset[f"variable_{i}"].dims[1:])
                dataset[f"error_{i}"] = dims, np.array([errors[name] for errors in self._errors])
        if self._places is not None:
            dataset["places"] = ("maximum", "z_row"), self._places
        centred = [{k: v.tolist() for k, v in point.items()} for point in self._centred]
        improper = [[peak.kind, peak.variables] for peak in self.improper]
        description = {
            "variables": names,
            "free": self._free,
            "labels": self.labels,
            "improper": improper,
            "evidence_caveat": self._evidence_caveat,
            "integrated": self._integrated,
            "centred": centred,
        }
        doubts.write(dataset.attrs, self._doubts)
        return dataset.assign_attrs(objective=self.objective, description=json.dumps(description))

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> Modes:
        """Restore a stored result.

        Parameters
        ----------
        dataset : xarray.Dataset
            What `to_xarray` returned, in this release or an earlier one.

        Returns
        -------
        Modes
            The result as it was.
        """
        common = storage.read_dataset(dataset, "Modes")
        about = json.loads(dataset.attrs["description"])
        n = dataset.sizes["mode"]
        values = {
            name: storage.column(dataset, f"variable_{i}")
            for i, name in enumerate(about["variables"])
        }
        points = [
            {k: np.array(v[i]) for k, v in values.items()}
            for i in range(n + len(about["improper"]))
        ]
        errors = {
            name: storage.column(dataset, f"error_{i}")
            for i, name in enumerate(about["variables"])
            if f"error_{i}" in dataset
        }
        improper = zip(about["improper"], dataset["improper_logp"].values, points[n:])
        arrays: dict[str, Any] = {
            name: storage.column(dataset, name)
            for name in ("logp", "weights", "hits", "covariances")
        }
        if "kinds" in dataset:
            arrays |= {name: dataset[name.lstrip("_")].item() for name in _SCALARS}
            arrays |= {"_kinds": tuple(storage.column(dataset, "kinds").tolist())}
        if "places" in dataset:
            arrays["_places"] = storage.column(dataset, "places")
        centred = [{k: np.array(v) for k, v in point.items()} for point in about.get("centred", ())]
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
                *(storage.column(dataset, f"component_{name}") for name in _COMPONENT_COLUMNS)
            ),
            _evidence_caveat=about.get("evidence_caveat"),
            _integrated=tuple(about.get("integrated", ())),
            _centred=centred,
            _errors=[{k: np.array(v[i]) for k, v in errors.items()} for i in range(n)],
            **arrays,
            **common,
        )

    def _headline(self) -> str:
        text = f"{len(self):,} {'mode' if len(self) == 1 else 'modes'} of the {self.objective}"
        if self._integrated:
            text += f" ({', '.join(self._integrated)} integrated out)"
        text += f" in {self.n_evals:,} evaluations"
        if self.cut_short:
            text += " (cut short)"
        text += f"; {completeness(self.prob_complete)}"
        others = [peak.kind for peak in self.improper if peak.kind not in ("boundary", "step")]
        if others:
            text += f"; {len(others):,} improper ({', '.join(sorted(set(others)))})"
        return text

    def _table(self) -> pd.DataFrame:
        """The first columns, which are the estimates; with no mode, the improper maxima."""
        table = self.to_dataframe()
        if not len(self) and self.improper:
            table = pd.DataFrame(
                self._flat([peak.point for peak in self.improper]), columns=self.labels
            )
            table.insert(0, "kind", [peak.kind for peak in self.improper], allow_duplicates=True)
            table.insert(0, "logp", [peak.logp for peak in self.improper], allow_duplicates=True)
        shown = table.iloc[:, :_COLUMNS_SHOWN]
        return shown if table.shape[1] <= _COLUMNS_SHOWN else shown.assign(**{"...": "..."})


# The names that pickles hold.
Modes.__module__ = "pppz_bayes"
Improper.__module__ = "pppz_bayes._pickles"
