"""The typed forms of sizes, levels and amounts of memory."""

import re
from collections.abc import Sequence

from exactperm import limits
from exactperm.errors import TooLargeError

_MEMORY = re.compile(r"(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20}) *(?:([KMGT])I?)?B?", re.IGNORECASE)
_SIZE = re.compile(r"(\d{1,18})(?:-(\d{1,18}))?")


def memory(text: str) -> int:
    """Bytes from such as 512M or 2GiB. Each unit is 1024 of the one before."""
    match = _MEMORY.fullmatch(text.strip())
    size = int(float(match[1]) * 1024 ** " KMGT".index((match[2] or " ").upper())) if match else 0
    if not size:
        raise ValueError(f"--max-memory takes a size such as 512M or 2GiB, not {text!r}.")
    return size


def sizes(texts: Sequence[str]) -> list[tuple[int, int]]:
    """Pairs (m, n) from such as 5-10 (equal sizes), 4x6 and 3-5x8."""
    pairs: list[tuple[int, int]] = []
    for item in _items(texts):
        first, unequal, second = item.lower().partition("x")
        ms = _span(first, item)
        ns = _span(second, item) if unequal else None
        if len(pairs) + len(ms) * (len(ns) if ns else 1) > limits.CRITICAL_VALUE_CELLS:
            raise TooLargeError(
                f"--sizes asks for more than the limit of {limits.CRITICAL_VALUE_CELLS:,} cells."
            )
        pairs += [(m, n) for m in ms for n in ns or (m,)]
    return pairs


def levels(texts: Sequence[str]) -> list[float]:
    items = _items(texts)
    try:
        return [float(item) for item in items]
    except ValueError:
        typed = ",".join(items)
        raise ValueError(f"--alphas takes levels such as 0.01,0.05, not {typed!r}.") from None


def _items(texts: Sequence[str]) -> list[str]:
    return " ".join(texts).replace(",", " ").split()


def _span(text: str, item: str) -> range:
    match = _SIZE.fullmatch(text)
    span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not span:
        raise ValueError(f"--sizes takes sizes such as 8, 5-10 or 4x6, not {item!r}.")
    return span
