"""A result's JSON document as flat records, one a test, for CSV and data frames."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, repeat
from typing import Any

from exactperm.io.writing.views import Column, Table

_BEFORE_BOUNDS = ("statistic", "pvalue", "pvalue_adjusted", "guarantee")
_AFTER_BOUNDS = (
    *("count", "total", "pvalue_less", "pvalue_greater", "midp", "log_pvalue"),
    *("z", "pvalue_asymptotic", "estimate"),
)
_WHAT_WAS_DONE = ("alternative", "two_sided", "ties", "zeros", "strata", "draws", "engine")
_PARTS_OF_INTERVAL = ("low", "high", "level", "guarantee")
_SUMMARY, _IF_KNOWN = ("missing", "median", "q1", "q3", "mean"), ("events", "zeros")
_ADJUSTMENT = ("adjust", "adjust_guarantee", "adjust_draws")


def table(document: Mapping[str, Any]) -> Table:
    """A row for each test. Any pairs follow their overall test, whose `pair` is empty."""
    parts = [_fields(part) for part in (document, document.get("pairwise")) if part]
    headings = list(dict.fromkeys(chain(["pair"] if parts[1:] else [], *parts)))
    rows = chain.from_iterable(_rows(part, headings) for part in parts)
    return Table("", list(map(Column, headings)), rows)


def _rows(fields: dict[str, Any], headings: list[str]) -> Iterator[tuple[Any, ...]]:
    tests = len(fields["pvalue"]) if isinstance(fields["pvalue"], list) else 1
    values = map(fields.get, headings)
    cells = (value if isinstance(value, list) else repeat(value, tests) for value in values)
    return zip(*cells, strict=True)


def _fields(document: Mapping[str, Any]) -> dict[str, Any]:
    """For many tests a field is a list, or one value that holds for them all."""
    names, pairs = document.get("names"), document.get("pairs")

    def numbered(of_groups: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """In a row for a pair, 1 and 2 are that pair's groups."""
        if pairs:
            of_groups = [[of_groups[pair[side]] for pair in pairs] for side in (0, 1)]
        return enumerate(of_groups, start=1)

    fields = {"pair" if pairs else "column": names} if names else {}
    fields["test"] = document["test"]
    fields |= {f"label_{at}": label for at, label in numbered(document["labels"])}
    fields |= {f"size_{at}": size for at, size in enumerate(document["sizes"], start=1)}
    fields |= {name: document[name] for name in _BEFORE_BOUNDS}
    fields |= zip(("bounds_low", "bounds_high"), document["bounds"], strict=True)
    fields |= {name: document[name] for name in _AFTER_BOUNDS}
    interval = document.get("confidence_interval") or {}
    fields["confidence_level"] = interval.get("confidence_level")
    fields |= {f"interval_{part}": interval.get(part) for part in _PARTS_OF_INTERVAL}
    fields |= {name: document[name] for name in _WHAT_WAS_DONE + (_ADJUSTMENT if names else ())}
    fields["mu"] = document.get("mu")
    if margin := document.get("margin"):
        fields |= zip(("margin_low", "margin_high"), margin, strict=True)
    effect = document.get("effect_size") or {}
    fields |= {"effect_size": effect.get("value"), "effect_size_name": effect.get("name")}
    for at, rows in numbered(document["summary"]) if document.get("summary") else ():
        for name in _SUMMARY + _IF_KNOWN:
            cells = [row[name] for row in (rows if pairs else [rows])]
            if name in _SUMMARY or any(cell is not None for cell in cells):
                fields[f"{name}_{at}"] = cells if pairs else cells[0]
    if letters := document.get("letters"):
        in_order = [letters[label] for label in document["labels"]]
        fields |= {f"letters_{at}": marks for at, marks in numbered(in_order)}
    return fields
