"""What is said of a surveyed part that cannot be read."""

from __future__ import annotations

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
