"""A result's JSON document as flat records, one a test, for CSV and data frames."""

from collections.abc import Mapping
from itertools import repeat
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
    """For many tests a member is a list, or one value that holds for them all."""
    names = document.get("names")
    fields = {"column": names} if names else {}
    fields["test"] = document["test"]
    fields |= {f"label_{at}": label for at, label in enumerate(document["labels"], start=1)}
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
    for at, row in enumerate(document.get("summary") or (), start=1):
        fields |= {f"{name}_{at}": row[name] for name in _SUMMARY}
        fields |= {f"{name}_{at}": row[name] for name in _IF_KNOWN if row[name] is not None}
    tests = len(names) if names else 1
    cells = (
        value if isinstance(value, list) else repeat(value, tests) for value in fields.values()
    )
    return Table("", [Column(name) for name in fields], zip(*cells, strict=True))
