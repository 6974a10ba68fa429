"""What the laws' compiled loops share: their place in a graph, and a fast exponential."""

from __future__ import annotations

import inspect
import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from ..._core.checks import Array

# Sums may be reordered, so that a loop takes several numbers at once. NaN and inf keep their sense.
IN_ANY_ORDER = {"reassoc", "contract", "nsz"}
# Past this, exp(-x) is near the smallest number.
_UNDERFLOW = 700.0
# The series of exp, highest term first. Within log(2) / 2 of 0 it errs by 6e-15.
_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_LOG_2 = math.log(2)


@njit(fastmath=IN_ANY_ORDER, inline="always")
def decay(x: float) -> float:
    """exp(-x) for x >= 0. A loop over it is vectorised, as one over the library's exp is not."""
    within = x if x < _UNDERFLOW else _UNDERFLOW
    halvings = np.int32(within * (1 / _LOG_2) + 0.5)
    rest = halvings * _LOG_2 - within
    c = _SERIES
    high = ((((c[0] * rest + c[1]) * rest + c[2]) * rest + c[3]) * rest + c[4]) * rest + c[5]
    total = ((((high * rest + c[6]) * rest + c[7]) * rest + c[8]) * rest + c[9]) * rest + c[10]
    power_of_two = np.int64((1023 - np.int64(halvings)) << 52).view(np.float64)
    return (total * rest + c[11]) * power_of_two if x < _UNDERFLOW else 0.0


class KernelOp(Op):
    """An Op whose outputs are those of `kernel`, a numba function of arrays."""

    __props__: tuple[str, ...] = ()
    kernel: Callable[..., Any]

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        found = self.kernel(*(np.array(v, order="C") for v in inputs))
        for output, value in zip(outputs, found if len(outputs) > 1 else [found]):
            output[0] = value

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """PyTensor 2's name for it."""
        return self.pullback(inputs, outputs, cotangents)


@register_funcify_default_op_cache_key(KernelOp)
def _for_numba(op: KernelOp, node: Apply | None = None, **kwargs: Any) -> tuple[Any, int]:
    """The number tells PyTensor's cache when the kernel has changed."""
    beside = sorted(Path(inspect.getfile(type(op))).parent.glob("*.py"))
    sources = [path.read_bytes() for path in (Path(__file__), *beside)]
    return op.kernel, zlib.crc32(b"".join(sources))
