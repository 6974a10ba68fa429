"""What is said of a surveyed part that cannot be read."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.doubts import InputWarning, warn

FORMS = (
    "Give polygons, a pair (start, end), a list of pairs, an IntervalIndex, [polygons, pairs], or "
    "a dict from the window's axes to pairs. With by=, it may be a dict or Series from each label "
    "to one of these."
)


def outside_the_window(what: str) -> ValueError:
    return ValueError(f"None of the {what} lies within the window. Check its units, and its CRS.")


def warn_of_repeats(repeats: int, what: str) -> None:
    if repeats:
        warn(
            "repeated_survey",
            InputWarning,
            f"The {what} repeats {repeats} of its pieces, and each counts once. If they are "
            "separate visits, give each visit a label with by=. Otherwise drop the repeats.",
        )


def warn_of_last_days(dates: list[pd.DatetimeIndex], given: object, what: str) -> None:
    """Monday to Sunday leaves Sunday out. In `dates`, each start is followed by its end."""
    local = np.array([part.tz_localize(None).to_numpy() for part in dates], "datetime64[us]")
    spans = np.unique(local.reshape(-1, 2), axis=0)
    if not len(spans) or (spans != spans.astype("datetime64[D]")).any():
        return
    first = given[0] if isinstance(given, (list, tuple)) else given
    closed = None if isinstance(first, pd.DataFrame) else getattr(first, "closed", None)
    steps = np.diff(spans.ravel()) / np.timedelta64(1, "D")  # a length, a gap, a length, ...
    day_apart = len(spans) > 1 and (steps[1::2] == 1).all() and steps.max() > 1
    if closed == "both" or (day_apart and closed != "left"):
        warn(
            "last_day_left_out",
            InputWarning,
            f"Each span of the {what} ends at the midnight that starts its last date, so that day "
            "is left out. To include it, add pd.Timedelta(days=1) to the ends. If the spans are "
            "right, give them as an IntervalIndex with closed='left'.",
        )
