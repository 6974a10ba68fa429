"""Days count from a window's start, so draws change their meaning if that start is moved."""

from __future__ import annotations

from typing import Any

from .._compat import groups_of
from .._core.doubts import InputWarning, warn
from .._core.padding import frame_of
from .._process.predictor.random import RandomPredictor
from .lookup import Process


def check_origin(process: Process, idata: Any) -> None:
    """Warn if the draws were fitted on a window that starts at another date than the model's."""
    frame = process.law.region.frame
    predictor = process.law.predictor
    name = process.rv.name
    if frame.origin is None or not isinstance(predictor, RandomPredictor):
        return
    try:
        fitted = frame_of(groups_of(idata)["observed_data"][name]).origin
    except (TypeError, KeyError):  # These draws do not say what they were fitted to.
        return
    if fitted is None or fitted.value == frame.origin.value:
        return
    if predictor.traced.counts_days(frame.date_axis):
        warn(
            "origin_moved",
            InputWarning,
            f"The draws were fitted with days counted from {fitted}, but the window of {name!r} "
            f"now starts at {frame.origin}, so every term in time is shifted. Keep the start, or "
            "fit the model on the whole period with surveyed= for the part that was observed.",
        )
