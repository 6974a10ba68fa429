"""What prediction shares: a process's Poisson law at each draw, on its window or a part of it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from .._compat import group_of
from .._core.checks import Array, Seed
from .._core.quadrature import tile_volumes
from .._core.window import Region, as_region, kronecker
from .._model.draws import at_draws, current_model
from .._process.distributions.cox import CoxLaw
from .._process.distributions.law import Law
from .._process.distributions.zero import ZeroLaw
from .._process.terms.covariate import replacing
from .check import check_fit
from .lookup import find_process


class Fit:
    """A process with its draws. Given one of `draws`, a pattern is Poisson under `law`."""

    def __init__(self, idata: Any, name: Any, group: str, model: Any, random_seed: Seed) -> None:
        self.dataset, self.rng = group_of(idata, group), np.random.default_rng(random_seed)
        self.process, self.posterior = (
            find_process(current_model(model), name),
            group == "posterior",
        )
        law = self.process.law
        self.law = ZeroLaw(law.height) if isinstance(law, CoxLaw) else law
        self.region, self.shape = (
            law.region,
            (self.dataset.sizes["chain"], self.dataset.sizes["draw"]),
        )
        if self.posterior:
            check_fit(self.process, self.dataset)

    def arguments(self, rows: Any = slice(None)) -> list[list[list[Any]]]:
        """By draw and pattern, the arguments of the process's own law."""
        process = self.process
        values = at_draws(process.model, process.rv.owner.inputs[1:], self.dataset, rows, True)
        return [process.law.each(batch.shape, given) for batch, *given in values]

    def draws(self, rows: Any = slice(None)) -> list[list[list[Any]]]:
        """The same for `law`. A Cox process's K is drawn here, given the data in a posterior."""
        process, draws = self.process, self.arguments(rows)
        if not isinstance(process.law, CoxLaw):
            return draws
        grids = None
        if self.posterior and process.data is not None:
            outputs = process.law.K_given(process.data, process.arguments)
            grids = at_draws(process.model, outputs, self.dataset, rows, interpret=True)
        # Evenly spread levels, in place of independent ones, steady the edges of a band.
        for level, batch in zip((kronecker(1, len(draws))[0] + self.rng.random()) % 1, draws):
            grid = None if grids is None else [v.reshape(len(batch), -1) for v in next(grids)]
            for j, given in enumerate(batch):
                K = gammaincinv(given[0], level) / given[1]
                if grid is not None:
                    t, mass = grid[0][j], grid[1][j]
                    K = np.exp(np.interp(level, mass.cumsum() - mass / 2, t))
                given[:2] = [K]
        return draws

    @contextmanager
    def under(
        self, covariates: Mapping[Any, Any] | None, region: Region | None = None
    ) -> Iterator[Law]:
        """The law with these covariates replaced, on a part of its window."""
        with replacing(covariates, self.law.height.covariates):
            changed = covariates or region is not None
            yield (
                self.law.with_height(self.law.height.on(region or self.region))
                if changed
                else self.law
            )

    def labelled(self, values: Array, dims: tuple[str, ...] = ()) -> xr.DataArray:
        """Values `(draws, patterns, ...)` by chain and draw, and by pattern if there are
        several."""
        dim, labels = self.process.batch()
        coords = {"chain": self.dataset.chain, "draw": self.dataset.draw}
        array = xr.DataArray(
            values.reshape(*self.shape, *values.shape[1:]),
            coords | ({} if labels is None else {dim: labels}),
            ("chain", "draw", dim, *dims),
            self.process.rv.name,
        )
        return array if self.process.rv.ndim > 2 else array.isel({dim: 0})


def part_of(window: Region, region: Any) -> Region:
    """A region in the window's own coordinates. Axes that it leaves out are taken whole."""
    part, frame = as_region(region), window.frame
    frame.require_same_crs(part.frame.crs, "region")
    if part.names and set(part.names) <= set(window.labels):
        axes = [window.labels.index(name) for name in part.names]
    elif part.p == window.p or (part.polygon is not None and part.p < window.p):
        axes = list(range(part.p))
    elif part.p == 1 and part.frame.origin is not None and frame.origin is not None:
        axes = [frame.date_axis]
    else:
        raise ValueError(
            f"The region has the axes {part.labels}, and the window {window.labels}. Use those."
        )
    bounds, given = window.bounds.reshape(-1, 2).copy(), part.bounds.reshape(-1, 2).copy()
    if part.frame.origin is not None:
        if frame.origin is None:
            raise ValueError("The region has dates, and the window has none. Give it in numbers.")
        given[part.frame.date_axis] += frame.days([part.frame.origin])[0]
    if part.constrained and axes != list(range(part.p)):
        raise ValueError("A polygon or a constraint must have its axes in the window's order.")
    bounds[axes] = given
    polygon = window.polygon if part.polygon is None else part.polygon
    own = [r.constraints[r.polygon is not None :] for r in (window, part)]
    outline = (window if part.polygon is None else part).constraints[: polygon is not None]
    found = replace(
        window,
        bounds=bounds.reshape(window.bounds.shape),
        polygon=polygon,
        constraints=outline + own[0] + own[1],
    )
    slack = 1e-9 * window.width
    outside = ((found.low < window.low - slack) | (found.high > window.high + slack)).any()
    if part.polygon is not None and window.polygon is not None:
        outside |= part.polygon.difference(window.polygon).area > 1e-9 * part.polygon.area
    elif window.polygon is not None:  # A box is cut to the polygon, if they meet.
        outside |= not tile_volumes(found, np.ones(found.d, int))[0] > 0
    if outside:
        raise ValueError(
            "The region reaches outside the process's window, where nothing was observed. Cut it "
            "to the window, or build the model again on a wider one and pass that as model=."
        )
    return found
