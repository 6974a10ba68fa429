"""Keeping memory bounded: refusing input past a stated limit, and working in blocks."""

from __future__ import annotations

# 8 MB of floats: enough to hide Python's cost for each block, and small beside any machine.
AT_ONCE = 2**20


def refuse_past(limit: float, size: float, things: str, cure: str) -> None:
    """Refuse a `size` above `limit`. `things` is a plural, such as "draws", and `cure` a sentence.

    Call it before the memory is taken, with a size that was computed in floats if it is a product.
    """
    if size > limit:
        amount = f"{size:,.0f}" if size < 1e15 else f"{size:.3g}"
        raise ValueError(f"{amount} {things} are over the limit of {limit:,.0f}. {cure}")


def blocks(n: int, width: float = 1, at_once: int = AT_ONCE) -> list[slice]:
    """Split `n` items, of `width` numbers each, into even runs of at most `at_once` numbers.

    An item that is wider than that has a run to itself. No items make one empty run, so that the
    results can always be concatenated.
    """
    longest = max(int(at_once // max(width, 1)), 1)
    count = max(-(-n // longest), 1)
    return [slice(i * n // count, (i + 1) * n // count) for i in range(count)]
