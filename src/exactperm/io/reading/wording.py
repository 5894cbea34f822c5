"""Users' text and counts, as they stand in messages."""

from collections.abc import Sequence

_LONGEST_TEXT = 60
_LONGEST_LIST = 12


def shown(text: str) -> str:
    """In quotes, cut short, and with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "...")


def listed(items: Sequence[str], total: int | None = None) -> str:
    """As "a, b and c", cut short. `total` is the list's length, if `items` is only its start."""
    words = list(items[:_LONGEST_LIST])
    if rest := (total or len(items)) - len(words):
        words.append(f"{rest:,} more")
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def quoted(texts: Sequence[str]) -> str:
    return listed([shown(text) for text in texts[:_LONGEST_LIST]], len(texts))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
