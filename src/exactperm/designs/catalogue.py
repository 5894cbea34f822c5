"""Every design, and every statistic by its design and name."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from functools import cache, lru_cache, partial
from importlib import import_module
from operator import itemgetter
from typing import Any, TypeVar, cast

import numpy as np

from exactperm.errors import suggestion
from exactperm.inference.design import Design
from exactperm.inference.options import Options
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool

# Each design's folder and class. A folder is loaded on first use.
DESIGNS = {
    "two_sample": "TwoSample",
    "paired": "Paired",
    "k_sample": "KSample",
    "blocks": "Blocks",
    "correlation": "Correlation",
    "contingency": "Contingency",
}

AnyDesign = TypeVar("AnyDesign", bound=Design)
_SHARED = [field.name for field in fields(Options) if field.name != "entry"]
_UNCHANGING = frozenset({str, int, float, bool, type(None)})


@cache
def design_named(name: str) -> type[Design]:
    design: type[Design] = getattr(import_module(f"exactperm.designs.{name}"), DESIGNS[name])
    return design


def entries() -> Iterator[Entry]:
    return (entry for name in DESIGNS for entry in design_named(name).entries)


def configured(design: type[AnyDesign], arguments: Mapping[str, Any]) -> AnyDesign:
    """The test that a public function's `locals()` ask for. No option can be left behind."""
    names, pick = _parameters(design, tuple(arguments))
    values = pick(arguments)
    # A loop of calls checks its options once, if none of them can have changed in between.
    checked = _remembered if _UNCHANGING.issuperset(map(type, values)) else _checked
    return cast(AnyDesign, checked(design, names, *values))


@cache
def _parameters(
    design: type[Design], given: tuple[str, ...]
) -> tuple[tuple[str, ...], Callable[[Mapping[str, Any]], tuple[Any, ...]]]:
    own = [field.name for field in fields(design)[1:]]
    names = ("statistic", *(name for name in _SHARED if name in given), *own)
    return names, itemgetter(*names)


def _checked(design: type[Design], names: tuple[str, ...], *values: Any) -> Design:
    arguments = dict(zip(names, values, strict=True))
    shared = {name: arguments[name] for name in _SHARED if name in arguments}
    options = Options(entry=find(arguments["statistic"], design.name), **shared)
    return design(options, *(arguments[field.name] for field in fields(design)[1:]))


_remembered = lru_cache(maxsize=64, typed=True)(_checked)


def find(statistic: str | Callable[..., Any], design: str) -> Entry:
    """The row of a named statistic, or one made for a user's function."""
    if callable(statistic):
        return _entry_for(statistic, design)
    if not isinstance(statistic, str):
        raise TypeError(f"statistic must be a name or a function, not {type(statistic).__name__}.")
    name, known = statistic.strip().lower().replace("_", "-"), _by_name(design)
    if name in known:
        return known[name]
    elsewhere = [other for other in DESIGNS if name in _by_name(other)]
    hint = f" It belongs to {elsewhere[0]}." if elsewhere else suggestion(name, known)
    names = ", ".join(entry.name for entry in design_named(design).entries)
    raise ValueError(f"Unknown statistic {statistic!r} for {design}.{hint} Choose from: {names}.")


@cache
def _by_name(design: str) -> dict[str, Entry]:
    rows = design_named(design).entries
    return {name: entry for entry in rows for name in (entry.name, *entry.aliases)}


def _entry_for(function: Callable[..., Any], design: str) -> Entry:
    name = getattr(function, "__name__", type(function).__name__)
    return Entry(
        name,
        design,
        f"Permutation test of {name}",
        "a function of the samples",
        partial(_evaluate, design, function),
        words=("lower", "higher") if design_named(design).is_directed else None,
        numeric=True,
        function=function,
    )


def _evaluate(design: str, function: Callable[..., Any], pool: Pool) -> Evaluated:
    problem = design_named(design).function_problem(function, pool)
    observed = problem.measure(np.arange(problem.layout.size)[None])
    return Evaluated(float(problem.measure.reported(observed)[0]), problem)
