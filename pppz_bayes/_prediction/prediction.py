"""What prediction shares: a process's Poisson law at each draw, on its window or a part of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._compat import group_of
from .._core.checks import Array, Seed
from .._core.windows.window import Region, WindowLike, as_region
from .._model.draws import current_model
from .._process.integral.cells import tile_volumes
from .._process.laws.law import Law
from .._process.terms.covariates.covariate import Covariate, replacing
from .check import check_fit
from .lookup import find_process
from .origin import check_origin

# A region may pass the window by this share of its size, which is rounding.
_SLACK = 1e-9


class Fit:
    """A process with its draws. Given one of `draws`, a pattern is Poisson.

    `law` is that of the whole population on the whole window, `region`. In a survey, what is
    `recorded` has another law.
    """

    def __init__(
        self, idata: Any, name: str | None, group: str, model: pm.Model | None, random_seed: Seed
    ) -> None:
        self.dataset = group_of(idata, group)
        self.rng = np.random.default_rng(random_seed)
        self.process = find_process(current_model(model), name)
        self.posterior = group == "posterior"
        self.law = self.recorded = self.process.poisson_law
        if self.recorded.population is not None:
            self.law = self.recorded.with_predictor(self.recorded.population)
        self.region = self.law.region
        self.shape = self.dataset.sizes["chain"], self.dataset.sizes["draw"]
        check_origin(self.process, idata)
        if self.posterior:
            check_fit(self.process, self.dataset)

    def surveyed(self, pattern: int) -> Region:
        """Where the points of this pattern could be recorded."""
        return self.recorded.predictor.region_of(pattern)

    def arguments(self, rows: Array | slice = slice(None)) -> list[list[list[Any]]]:
        """By draw and pattern, the arguments of the process's own law."""
        return self.process.arguments_at(self.dataset, rows)

    def draws(self, rows: Array | slice = slice(None)) -> list[list[list[Any]]]:
        """The same for `law` and `recorded`."""
        return self.process.poisson_draws(self.dataset, rows, self.posterior, self.rng)

    @contextmanager
    def under(
        self, covariates: Mapping[Covariate, Any] | None, region: Region | None = None
    ) -> Iterator[Law]:
        """The law with these covariates replaced, on a part of its window."""
        with replacing(covariates, self.law.predictor.covariates):
            if covariates or region is not None:
                yield self.law.with_predictor(self.law.predictor.on(region or self.region))
            else:
                yield self.law

    def labelled(self, values: Array, dims: tuple[str, ...] = ()) -> xr.DataArray:
        """Values `(draws, patterns, ...)` by chain and draw, and by pattern if in a batch."""
        dim, labels = self.process.batch()
        coords = {"chain": self.dataset.chain, "draw": self.dataset.draw}
        array = xr.DataArray(
            values.reshape(*self.shape, *values.shape[1:]),
            coords | ({} if labels is None else {dim: labels}),
            ("chain", "draw", dim, *dims),
            self.process.rv.name,
        )
        return array if self.process.rv.ndim > 2 else array.isel({dim: 0})


def part_of(window: Region, region: WindowLike) -> Region:
    """A region in the window's own coordinates. Axes that it leaves out are taken whole."""
    given = as_region(region)
    part = window.part(given)
    slack = _SLACK * window.width
    outside = ((part.low < window.low - slack) | (part.high > window.high + slack)).any()
    if given.polygon is not None and window.polygon is not None:
        outside |= given.polygon.difference(window.polygon).area > _SLACK * given.polygon.area
    elif window.polygon is not None:  # A box is cut to the polygon, if they meet.
        outside |= not tile_volumes(part, np.ones(part.d, int))[0] > 0
    if outside:
        raise ValueError(
            "The region reaches outside the process's window. Cut it to the window. To predict "
            "beyond the data, fit the model on a wider window, with surveyed= for the part that "
            "was observed."
        )
    return part
