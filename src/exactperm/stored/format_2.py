"""Pickle format 2: `exactperm.restore({"format_version": 2, "kind": "result", ...})`.

An object is stored as a dict with its "kind" and its keys. It holds the numbers that were found,
and the data and options from which the rest is worked out again; a design and a statistic are
stored by their names in the catalogue. No class or module is named, and nothing of an engine.

What an addition must do:

- A statistic, a design, an argument of a design, or an option: nothing.
- A field of a class in `RECORDS`: give it a default, which older pickles get, and add its key to
  the row; until then it is stored under its own name. It may hold numbers, text, arrays, tuples,
  lists, dicts, records, a design or a catalogue entry. Anything else of this package is refused.
- A class that a result holds, or that users are handed: a dataclass, with a row in `RECORDS`. If
  users are handed it, it derives from `Storable`. What can be worked out from the data is a
  `cached_property`, which is not stored, and which older pickles then have as well.
- A renamed field keeps its key, as "key=field". A key is never dropped, or given a new meaning.
- A call in tests/stored/cases.py, and then its sample: see tests/stored/write_samples.py.
"""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from exactperm.designs import catalogue
from exactperm.designs.null_distribution import untied_null
from exactperm.engines.layout import Layout
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Request
from exactperm.engines.probability import Probability
from exactperm.errors import collected_warnings
from exactperm.execution.settings import Execution, lasting
from exactperm.inference.design import Design
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Interval
from exactperm.inference.options import Options
from exactperm.inference.summaries import GroupSummary
from exactperm.multitest.family import Family
from exactperm.multitest.matrix import Matrix
from exactperm.results.basis import Basis
from exactperm.results.critical_values import CriticalRow, CriticalTable, CriticalValue
from exactperm.results.description import Description, PValues
from exactperm.results.distribution import Distribution, Subject
from exactperm.results.many import ManyResult
from exactperm.results.markers import Markers
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.results.null.listed import Listed
from exactperm.results.pairwise import Comparisons, PairwiseResult
from exactperm.results.result import Result
from exactperm.results.summary import Summary
from exactperm.samples.fixed_point import Fixed
from exactperm.samples.intake import Sample
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.linear import evaluate_sum
from exactperm.statistics.pool import Pool

VERSION = 2
State = dict[str, Any]


@dataclass(frozen=True)
class Record:
    """How a dataclass or named tuple is stored. The strings are lists of words.

    `keys` has "key" for the field `key` or `_key`, and "key=field" for another. `cached` are lazy
    attributes that are kept once they have been worked out, and `unstored` fields that never are.
    """

    holder: Any
    keys: str
    cached: str = ""
    unstored: str = ""

    def fields_by_key(self) -> dict[str, str]:
        names = getattr(self.holder, "_fields", None) or [f.name for f in fields(self.holder)]
        renamed = dict(pair.split("=")[::-1] for pair in self.keys.split() if "=" in pair)
        stored = (name for name in names if name not in self.unstored.split())
        return {renamed.get(name, name.lstrip("_")): name for name in stored}


@dataclass(frozen=True, eq=False)
class RecoveredData:
    """What stands for the data of a distribution that came from format 1, which did not keep them.

    `scores` take the place of the pool's values. Without an `entry`, they are simply added up.
    """

    entry: Entry | None
    pool: Pool
    scores: Fixed | None = None

    @property
    def evaluated(self) -> Evaluated:
        if self.entry is None:
            assert self.scores
            return evaluate_sum(LinearStatistic.of(self.scores, self.pool.layout))
        if self.scores:
            vars(self.pool)["fixed"] = self.scores
        with collected_warnings():
            return self.entry.evaluate(self.pool)


_OF_A_RESULT = (
    "statistic pvalue pvalue_less pvalue_greater midp log_pvalue guarantee bounds engine count z "
    "pvalue_asymptotic sizes ties alternative two_sided pvalue_adjusted description layout basis "
    "document"
)
RECORDS = {
    "result": Record(Result, _OF_A_RESULT, cached="estimate distribution effect_size summary"),
    "many-results": Record(
        ManyResult,
        f"{_OF_A_RESULT} names adjust adjust_guarantee adjust_draws totals columns",
        cached="estimate total effect_size",
    ),
    "pairwise-results": Record(
        PairwiseResult,
        f"{_OF_A_RESULT} names adjust adjust_guarantee adjust_draws totals columns pairs groups",
        cached="estimate total",
    ),
    "comparisons": Record(Comparisons, "results"),
    "description": Record(
        Description,
        "name title design labels words flipped strata zeros law estimand draws notes "
        "pvalues=chances mu margin missing categories",
    ),
    "pvalues": Record(PValues, "pvalue less greater log_asymptotic"),
    "probability": Record(Probability, "value low high guarantee counted"),
    "basis": Record(Basis, "design statistic=entry pool request execution"),
    "pool": Record(Pool, "values layout ties events zeros signed ordinal unshifted shift scales"),
    "layout": Record(Layout, "sizes strata"),
    "request": Record(Request, "method rtol n_resamples rng distance", unstored="seconds"),
    "options": Record(
        Options,
        "statistic=entry alternative two_sided ties method rtol n_resamples rng nan_policy digits "
        "execution",
    ),
    "columns": Record(Family, "test=design matrices=tables"),
    "matrix": Record(
        Matrix, "argument names count length samples starts places groups group is_rest label"
    ),
    "markers": Record(Markers, "labels results"),
    "sample": Record(Sample, "name values missing masked categories label"),
    "subject": Record(Subject, "name title sizes"),
    "listed-values": Record(Listed, "support counts total guarantee slack rounding"),
    "recovered-data": Record(RecoveredData, "statistic=entry pool scores"),
    "fixed-point": Record(Fixed, "values unit origin errors"),
    "interval": Record(Interval, "low high level guarantee"),
    "effect-size": Record(EffectSize, "name value"),
    "summary": Record(Summary, "rows"),
    "group-summary": Record(GroupSummary, "group size missing median q1 q3 mean events zeros"),
    "critical-value": Record(CriticalValue, "value level gamma guarantee"),
    "critical-row": Record(CriticalRow, "m n alpha lower upper"),
    "critical-table": Record(CriticalTable, "statistic rule rows title"),
    "execution": Record(Execution, "workers client checkpoint progress max_memory"),
}
_KINDS = {record.holder: kind for kind, record in RECORDS.items()}
_FIELDS = {kind: record.fields_by_key() for kind, record in RECORDS.items()}
# A result travels without these if they hold what cannot be pickled, such as a lambda.
_DISPENSABLE = ("basis", "columns", "distribution")
# A list may have taken long, and a sample without a seed cannot be drawn again.
_FOUND = {"listing": "_listing", "sample": "_sample"}
_PLAIN = (type(None), int, float, str, np.ndarray)


def restore(state: dict[str, Any]) -> Any:
    """The object that a pickle holds. `pickle.load` calls this; there is no need to."""
    state = dict(state)
    if state.pop("format_version") > VERSION:
        raise _from_later_release("a newer format")
    return decoded(state)


restore.__module__ = "exactperm"


def reduced(thing: object) -> tuple[Callable[[State], Any], tuple[State]]:
    return restore, ({"format_version": VERSION, **_encoded(thing, [])},)


def _encoded(value: Any, foreign: list[Any]) -> Any:
    """Plain data. Other libraries' objects and users' own stay, and are noted in `foreign`."""
    if isinstance(value, _PLAIN):
        return value
    if type(value) in (tuple, list):
        return type(value)(_encoded(item, foreign) for item in value)
    if parts := _parts(value):
        state = {"kind": parts.pop("kind")}
        for key, part in parts.items():
            if key in _DISPENSABLE:
                state[key] = _if_picklable(part)
            else:
                state[key] = _encoded(part, foreign)
        if state["kind"] == "many-results" and state["columns"] is None:
            state["total"] = value.total
            state["effect_size"] = _encoded(value.effect_size, foreign)
        if state["kind"] == "result" and state["basis"] is None:
            for key in ("effect_size", "summary"):
                state[key] = _encoded(getattr(value, key), foreign)
        return state
    if str(getattr(value, "__module__", "")).partition(".")[0] == "exactperm":
        raise TypeError(f"{value!r:.80} is private, and has no row in the stored format's RECORDS.")
    foreign.append(value)
    return value


def _if_picklable(value: Any) -> Any:
    foreign: list[Any] = []
    state = _encoded(value, foreign)
    try:
        pickle.dumps(foreign)
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return state


def _parts(value: Any) -> State | None:
    if kind := _KINDS.get(type(value)):
        cached = {
            key: vars(value)[key] for key in RECORDS[kind].cached.split() if key in vars(value)
        }
        own = {key: getattr(value, field) for key, field in _FIELDS[kind].items()}
        return {"kind": kind, **own, **cached}
    if type(value) is dict:
        return {"kind": "mapping", "items": list(value.items())}
    if isinstance(value, type) and issubclass(value, Design):
        return {"kind": "design", "name": value.name}
    if isinstance(value, Design):
        arguments = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"kind": "test", "design": type(value), "arguments": arguments}
    if isinstance(value, Entry):
        if value.function is None and catalogue.find(value.name, value.design) != value:
            raise TypeError(f"This {value.name!r} is not the catalogue's, so it cannot be stored.")
        statistic = value.name if value.function is None else value.function
        return {"kind": "statistic", "design": value.design, "statistic": statistic}
    if isinstance(value, Distribution):
        return {"kind": "distribution", **dict(_parts_of_distribution(value))}
    return None


def _parts_of_distribution(distribution: Distribution) -> Iterator[tuple[str, Any]]:
    null = distribution._null
    yield from {"subject": distribution._subject, "data": distribution._data}.items()
    yield from {"request": null.request, "execution": lasting(null.execution)}.items()
    for key, name in _FOUND.items():
        if isinstance(found := vars(null).get(name), Listed):
            yield key, found


def decoded(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(decoded, value))
    if type(value) is not dict:
        return value
    parts = {key: decoded(part) for key, part in value.items()}
    kind = parts.pop("kind")
    if kind in RECORDS:
        return _record(kind, parts)
    if kind not in _MAKERS:
        raise _from_later_release(f"a {kind!r}")
    return _MAKERS[kind](**parts)


def _record(kind: str, parts: State) -> Any:
    record, known = RECORDS[kind], _FIELDS[kind]
    cached = {key: parts.pop(key) for key in record.cached.split() if key in parts}
    _check_known(parts, known)
    thing = record.holder(**{known[key]: part for key, part in parts.items()})
    for key, part in cached.items():
        if part is not None or key not in _DISPENSABLE:
            vars(thing)[key] = part
    return thing


def _design(name: str) -> type[Design]:
    _check_known([name], catalogue.DESIGNS)
    return catalogue.design_named(name)


def _test(design: type[Design], arguments: State) -> Design:
    _check_known(arguments, [field.name for field in fields(design)])
    return design(**arguments)


def _distribution(
    subject: Subject,
    data: Basis | RecoveredData | None,
    request: Request,
    execution: Execution | None,
    **found: Listed,
) -> Distribution:
    _check_known(found, _FOUND)
    if data is None:
        null = untied_null(catalogue.find(subject.name, "two_sample"), subject.sizes, execution)
    else:
        null = NullEvaluator(data.evaluated, request, execution)
    vars(null).update({_FOUND[key]: listed for key, listed in found.items()})
    return Distribution(subject, null, data)


_MAKERS: dict[str, Callable[..., Any]] = {
    "mapping": lambda items: dict(items),
    "design": _design,
    "test": _test,
    "statistic": catalogue.find,
    "distribution": _distribution,
}


def _check_known(keys: Any, known: Any) -> None:
    """To pass over a key would be to give intervals and plots of some other test."""
    for key in keys:
        if key not in known:
            raise _from_later_release(repr(key))


def _from_later_release(what: str) -> ValueError:
    return ValueError(
        f"This pickle has {what}, so it was written by a later release of exactperm. "
        "Upgrade exactperm to open it."
    )
