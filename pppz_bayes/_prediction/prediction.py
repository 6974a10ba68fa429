"""What prediction shares: a process's intensity at each draw, on its window or a part of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .._core.checks import Array, Seed
from .._core.windows.window import Region, WindowLike, as_region
from .._model.draws import current_model
from .._process.distributions.rebuilt import check_meaning
from .._process.integral.cells import tile_volumes
from .._process.laws.law import Batch, Draws, under
from .._process.terms.covariates.covariate import Covariate, replacing
from .._results.doubts import inheriting
from .._results.meaning import draws_of
from .check import check_fit
from .lookup import find_process

# A region may pass the window by this share of its size, which is rounding.
_SLACK = 1e-9


class Fit:
    """A process with its draws. `region` is its whole window."""

    def __init__(
        self, idata: Any, name: str | None, group: str, model: pm.Model | None, random_seed: Seed
    ) -> None:
        self.dataset = draws_of(idata, group)
        self.rng = np.random.default_rng(random_seed)
        self.process = find_process(current_model(model), name)
        self.posterior = group == "posterior"
        self.law = self.process.law
        self.region = self.law.window
        self.shape = self.dataset.sizes["chain"], self.dataset.sizes["draw"]
        check_meaning(self.process.model, [self.process.rv], self.dataset)
        if self.posterior:
            check_fit(self.process, self.dataset)

    def arguments(self, rows: Array | slice = slice(None)) -> list[Batch]:
        """By draw and pattern, the arguments of the law."""
        return self.process.arguments_at(self.dataset, rows)

    def recorded(self, rows: Array | slice = slice(None)) -> Draws:
        """The intensity of what is recorded, which in a survey is not the whole population."""
        return self.process.intensities(self.dataset, rows, self.posterior, self.rng)

    @contextmanager
    def population(
        self,
        covariates: Mapping[Covariate, Any] | None = None,
        region: Region | None = None,
        rows: Array | slice = slice(None),
    ) -> Iterator[Draws]:
        """The intensity of the whole population, with these covariates replaced, on a region."""
        draws = self.recorded(rows)
        law = self.law.whole()
        with replacing(covariates, law.predictor.covariates if law.predictor else set()):
            law = law.on(self.region) if covariates else law
            draws = [law.extend(batch, self.rng) for batch in draws]
            yield draws if region is None else under(law.on(region), draws)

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
        return inheriting(array if self.process.rv.ndim > 2 else array.isel({dim: 0}), self.dataset)


def part_of(window: Region, region: WindowLike, what: str = "region") -> Region:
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
            f"The {what} reaches outside the process's window. Cut it to the window. To predict "
            "beyond the data, fit the model on a wider window, with surveyed= for the part that "
            "was observed."
        )
    return part
