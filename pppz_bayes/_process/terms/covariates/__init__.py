"""Fixed functions of place, from rasters, series and geometry. Start with `covariate`."""
