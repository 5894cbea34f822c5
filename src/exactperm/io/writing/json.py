"""Strict JSON, in ASCII so that it survives any console."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

FORMAT_VERSION = 1


def lines(document: Mapping[str, Any]) -> Iterator[str]:
    """One object, a member a line. A member that is an iterator streams, an item a line."""
    members = {"format_version": FORMAT_VERSION, **document}
    yield "{"
    for place, (name, value) in enumerate(members.items(), start=1):
        comma = "," if place < len(members) else ""
        if isinstance(value, Iterator):
            yield f"  {_dumped(name)}: ["
            yield from _items(value)
            yield f"  ]{comma}"
        else:
            yield f"  {_dumped(name)}: {_dumped(value)}{comma}"
    yield "}"


def _items(items: Iterator[Any]) -> Iterator[str]:
    held = None
    for item in items:
        if held:
            yield held + ","
        held = "    " + _dumped(item)
    if held:
        yield held


def _dumped(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {name: _finite(item) for name, item in value.items()}
    return [_finite(item) for item in value] if isinstance(value, list | tuple) else value
