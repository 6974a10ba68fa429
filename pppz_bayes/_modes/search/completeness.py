"""Might a narrow mode be hidden in the tails of a wide one?

Hits say nothing of it. Beside a mode that is 1 / rho times as wide, its basin is a ball whose share
of the prior falls as rho to the power of the dimension.
"""

from __future__ import annotations

import numpy as np

# The narrow mode's width is log-uniform, down to this share of the widest.
_NARROWEST = 0.25
# The expected number of such modes beside a lone maximum is a tenth of the dimension, within these
# bounds. With that, `prob_complete` errs low on random islands (benchmarks/islands.py).
_EXPECTED = (0.4, 2.0)
# The nodes of a midpoint rule over that width.
_WIDTHS = _NARROWEST ** ((np.arange(64) + 0.5) / 64)


def hidden_mode_rate(starts: float, d: int, found: int) -> float:
    """Minus the log of the chance that none is hidden, after this many starts have missed it."""
    share = np.minimum(1.1 * _WIDTHS, 1) ** d / (2 * min(found, 8) + 1)
    expected = np.clip(d / 10, *_EXPECTED)
    if found > 1:  # The density is then known to be rugged.
        expected *= 2
    return float(expected * np.exp(-starts * share).mean())
