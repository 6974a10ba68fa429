"""Might a narrow mode be hidden in the tails of a wide one?

Hits say nothing of it. Beside a mode that is 1 / rho times as wide, its basin is a ball whose share
of the prior falls as rho to the power of the dimension.
"""

from __future__ import annotations

import numpy as np

# The narrow mode's width is log-uniform, down to this share of the widest.
_NARROWEST = 0.25
# The prior chance that there is such a mode, if one maximum has been found.
_BESIDE_ONE = 0.3
# The same if several have: the density is then known to be rugged.
_BESIDE_SEVERAL = 0.5
# The nodes of a midpoint rule over that width.
_WIDTHS = _NARROWEST ** ((np.arange(64) + 0.5) / 64)


def hidden_mode_rate(starts: float, d: int, found: int) -> float:
    """Minus the log of the chance that none is hidden, after this many starts have missed it."""
    share = np.minimum(1.1 * _WIDTHS, 1) ** d / (2 * min(found, 8) + 1)
    prior = _BESIDE_SEVERAL if found > 1 else _BESIDE_ONE
    return float(np.log1p(prior / (1 - prior) * np.exp(-starts * share).mean()))
