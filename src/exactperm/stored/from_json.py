"""A `Result` from its JSON, which holds the numbers but not the data."""

import copy
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.designs import catalogue
from exactperm.engines.probability import Probability, exp_fraction
from exactperm.inference.estimator import Interval
from exactperm.results.description import Description, PValues
from exactperm.results.many import many_result
from exactperm.results.pairwise import PairwiseResult
from exactperm.results.plain_data import FORMAT_VERSION
from exactperm.results.result import Result
from exactperm.statistics.entry import Entry

_FLOATS = ("statistic", "pvalue", "pvalue_less", "pvalue_greater", "midp", "log_pvalue")
_APPROXIMATE = ("z", "pvalue_asymptotic")
_WHAT_WAS_DONE = ("ties", "alternative", "two_sided")
# Below this a float has lost digits, or stands for something smaller still.
_TINY = 1e-300


def result_from(document: Mapping[str, Any]) -> Result:
    if not isinstance(document, Mapping):
        given = type(document).__name__
        raise TypeError(f"from_dict takes the dict that to_dict() or json.load gives, not {given}.")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            "This result was written by a later release. Upgrade exactperm to open it."
        )
    refusal = "This is not the JSON of a test's result"
    if version is None:
        raise ValueError(f"{refusal}: it has no 'format_version'.")
    own = copy.deepcopy(dict(document))
    try:
        return _many(own) if isinstance(own["pvalue"], list) else _one(own)
    except KeyError as error:
        raise ValueError(f"{refusal}: it has no {error}.") from None
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError(f"{refusal}, or is damaged: {error}") from error


def _one(document: dict[str, Any]) -> Result:
    members: dict[str, Any] = {name: _float(document[name]) for name in _FLOATS}
    is_tested = not math.isnan(members["pvalue"])
    for name in _APPROXIMATE:
        members[name] = None if is_tested and document[name] is None else _float(document[name])
    members["statistic"] = float(_with_infinities(members))
    low, high = map(_float, document["bounds"])
    members["bounds"] = low, high
    for name in (*_WHAT_WAS_DONE, "guarantee", "engine", "count", "pvalue_adjusted"):
        members[name] = document[name]
    about = _description(document, members if is_tested else None)
    sizes = tuple(map(int, document["sizes"]))
    result = Result(**members, sizes=sizes, _description=about, _document=document)
    vars(result)["estimate"] = document["estimate"]
    return result


def _many(document: dict[str, Any]) -> Result:
    tests = len(document["pvalue"])

    def array(items: Any, dtype: Any = float) -> Any:
        if items is not None and len(items) != tests:
            raise ValueError("its lists differ in length.")
        return None if items is None else np.array(items, dtype=dtype)

    members = {name: array(document[name]) for name in (*_FLOATS, *_APPROXIMATE, "pvalue_adjusted")}
    members["statistic"] = _with_infinities(members)
    members |= {name: array(document[name], str) for name in ("guarantee", "engine")}
    for name in (*_WHAT_WAS_DONE, "adjust", "adjust_guarantee", "adjust_draws"):
        members[name] = document[name]
    result = many_result(
        **members,
        bounds=tuple(map(array, document["bounds"])),
        sizes=tuple(array(sizes, np.int64) for sizes in document["sizes"]),
        count=array(document["count"], object),
        names=document["names"] and tuple(document["names"]),
        _description=_description(document, None),
        _totals=array(document["total"], object),
        _columns=None,
        _document=document,
    )
    if "pairs" in document:
        pairs = tuple((first, second) for first, second in document["pairs"])
        result = PairwiseResult(**vars(result), _pairs=pairs, _groups=None)
    vars(result)["estimate"] = array(document["estimate"])
    return result


def interval_from(stored: Mapping[str, Any]) -> Interval:
    """The one that the command line adds. A null end was infinite, unless there was no interval."""
    level = np.array(stored["level"], dtype=float)
    low, high = (np.array(stored[end], dtype=float) for end in ("low", "high"))
    low[np.isnan(low) & ~np.isnan(level)] = -math.inf
    high[np.isnan(high) & ~np.isnan(level)] = math.inf
    parts: list[Any] = [part if part.ndim else float(part) for part in (low, high, level)]
    return Interval(parts[0], parts[1], parts[2], stored["guarantee"])


def _float(value: Any) -> float:
    return math.nan if value is None else float(value)


def _with_infinities(members: dict[str, Any]) -> Any:
    """A null statistic that has a p-value was infinite, on the side of its smaller tail."""
    is_infinite = np.isnan(members["statistic"]) & ~np.isnan(members["pvalue"])
    infinity = np.where(members["pvalue_less"] < members["pvalue_greater"], -math.inf, math.inf)
    return np.where(is_infinite, infinity, members["statistic"])


def _entry(document: dict[str, Any]) -> Entry:
    name, design = document["test"], document["design"]
    if design not in catalogue.DESIGNS:
        raise ValueError(f"the design {design!r} is unknown to this release.")
    for entry in catalogue.design_named(design).entries:
        # A user's function may share a name, but has no tie rule.
        if entry.name == name and bool(entry.ties) == bool(document["ties"]):
            return entry

    def function() -> None:
        """Stands for the user's, of which only the name was kept."""

    function.__name__ = name
    return catalogue.find(function, design)


def _description(document: dict[str, Any], tested: dict[str, Any] | None) -> Description:
    entry = _entry(document)
    design = catalogue.design_named(entry.design)
    estimator = None if document["estimate"] is None else design.estimators.get(entry.name)
    return Description(
        name=entry.name,
        title=entry.title,
        design=design,
        labels=tuple(document["labels"]),
        words=entry.words,
        flipped=entry.flipped,
        law="large-sample",
        estimand=document.get("estimand", estimator.name if estimator else None),
        mu=document.get("mu") or 0.0,
        margin=document.get("margin") and tuple(document["margin"]),
        notes=tuple(document["notes"]),
        chances=_pvalues(tested, entry.words is not None) if tested else None,
        **{name: document[name] for name in ("strata", "zeros", "draws")},
    )


def _pvalues(members: dict[str, Any], is_directed: bool) -> PValues:
    """Only the p-value's own bounds were kept, so a tail claims no more digits than they prove."""
    guarantee, rounded = members["guarantee"], members["pvalue"]
    value = Fraction(rounded) if rounded > _TINY else exp_fraction(members["log_pvalue"])
    if rounded == 1 and members["log_pvalue"] < 0:
        value = 1 + Fraction(members["log_pvalue"])
    low, high = (value, value) if guarantee == "exact" else map(Fraction, members["bounds"])
    # The tail that made the p-value, and its share of that.
    source, share = members["alternative"], Fraction(1)
    if (source, members["two_sided"]) == ("two-sided", "doubled") and value < 1 and is_directed:
        source = "less" if members["pvalue_less"] <= members["pvalue_greater"] else "greater"
        share = Fraction(1, 2)

    def tail(name: str) -> Probability:
        own = members[f"pvalue_{name}"]
        if name == source:
            most = high * share if high < 1 else 1
            return Probability.between(low * share, value * share, most, guarantee)
        if own <= _TINY:
            return Probability.between(0, own, _TINY)
        if guarantee == "exact":
            return Probability.exact(own)
        # The two tails add up to 1 at least.
        least = 0 if source == "two-sided" or high == 1 else 1 - high * share
        return Probability.between(min(least, own), own, 1, guarantee)

    approximate = members["pvalue_asymptotic"] or 0
    log_asymptotic = math.log(approximate) if approximate > _TINY else None
    return PValues(
        Probability(value, low, high, guarantee),
        tail("less"),
        tail("greater"),
        members["log_pvalue"] if guarantee == "asymptotic" else log_asymptotic,
    )
