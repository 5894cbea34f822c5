"""Opens the pickles of the first release, which stored objects as it held them in memory.

Their parts arrive as stand-ins, or in whatever classes now have their names. Either way they are
read only for the attributes that they had then, and put in the terms of format 2.
"""

import math
from dataclasses import fields
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.stored.format_2 import RECORDS, State, decoded

_PUBLIC = {
    "Result": "result",
    "ManyResult": "many-results",
    "Interval": "interval",
    "CriticalValue": "critical-value",
    "CriticalRow": "critical-row",
    "CriticalTable": "critical-table",
}
_FINER = 2**64


class StandIn:
    """Holds the state of an object whose class is gone. It stands for a function too."""

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {"slots": state})


def successor(name: str) -> Any:
    """What a pickle gets for a name that is gone."""
    if name == "_nothing":  # It was called in place of a lambda's data.
        return lambda: None
    if name == "Distribution":
        from exactperm.results.distribution import Distribution

        return Distribution
    return RECORDS[_PUBLIC[name]].holder if name in _PUBLIC else StandIn


def attributes(old: State) -> State:
    """Today's attributes for a public object, from those that it was pickled with."""
    if "_description" in old:
        return dict(vars(decoded(_result(old))))
    if "_laws" in old:
        return dict(vars(decoded(_distribution(old))))
    return old


def _kept(kind: str, thing: Any, names: str, **others: Any) -> State:
    return {"kind": kind, **{name: vars(thing)[name] for name in names.split()}, **others}


def _from_slots(kind: str, thing: Any, names: str) -> State:
    """Slots were pickled as a list, so only their order counts."""
    keys = names.split()
    if isinstance(thing, StandIn):
        values = vars(thing)["slots"]
    else:
        values = [getattr(thing, field.name) for field in fields(thing)[: len(keys)]]
    return {"kind": kind, **dict(zip(keys, values, strict=False))}


def _result(old: State) -> State:
    state = {name: part for name, part in old.items() if not name.startswith("_")}
    state["description"] = _description(old["_description"])
    if "_totals" in old:
        columns = old["_columns"] and _columns(old["_columns"])
        return state | {"kind": "many-results", "totals": old["_totals"], "columns": columns}
    layout = old["_layout"] and _layout(old["_layout"])
    basis = old["_basis"] and _basis(old["_basis"])
    return state | {"kind": "result", "layout": layout, "basis": basis}


def _description(about: Any) -> State:
    pvalues = None
    if chances := vars(about)["chances"]:
        pvalues = _kept("pvalues", chances, "log_asymptotic")
        for name in ("pvalue", "less", "greater"):
            slots = "value low high guarantee counted"
            pvalues[name] = _from_slots("probability", vars(chances)[name], slots)
    names = "name title labels words flipped strata zeros law estimand draws notes"
    return _kept("description", about, names, design=_design(about), pvalues=pvalues)


def _design(holder: Any) -> State:
    return {"kind": "design", "name": vars(holder)["design"]}


def _statistic(entry: Any) -> State:
    old = vars(entry)
    return _named(old["name"] if old["function"] is None else old["function"], old["design"])


def _named(statistic: Any, design: str = "two_sample") -> State:
    return {"kind": "statistic", "design": design, "statistic": statistic}


def _layout(layout: Any) -> State:
    return _kept("layout", layout, "sizes strata")


def _request(request: Any) -> State:
    return _from_slots("request", request, "method rtol n_resamples rng distance")


def _basis(basis: Any) -> State:
    old = vars(basis)
    layout = _layout(vars(old["pool"])["layout"])
    return {
        "kind": "basis",
        "design": _design(old["entry"]),
        "statistic": _statistic(old["entry"]),
        "pool": _kept(
            "pool", old["pool"], "values ties events zeros signed ordinal", layout=layout
        ),
        "request": _request(old["request"]),
        "execution": old["execution"],
    }


def _columns(family: Any) -> State:
    arguments = dict(vars(vars(family)["test"]))
    options, entry = arguments["options"], vars(arguments["options"])["entry"]
    names = "alternative two_sided ties method rtol n_resamples rng nan_policy digits execution"
    arguments["options"] = _kept("options", options, names, statistic=_statistic(entry))
    mapping = {"kind": "mapping", "items": list(arguments.items())}
    test = {"kind": "test", "design": _design(entry), "arguments": mapping}
    matrices = tuple(
        _kept(
            "matrix", table, "argument names count length", samples=_samples(vars(table)["samples"])
        )
        for table in vars(family)["tables"]
    )
    return {"kind": "columns", "test": test, "matrices": matrices}


def _samples(samples: Any) -> Any:
    if isinstance(samples, list):
        return list(map(_samples, samples))
    return _kept("sample", samples, "name values missing masked categories label")


def _distribution(old: State) -> State:
    laws, subject = vars(old["_laws"]), _kept("subject", old["_subject"], "name title sizes")
    # A function in place of the problem marked a vast distribution without ties.
    problem = None if callable(laws["source"]) else vars(vars(laws["source"])["problem"])
    state = {
        "kind": "distribution",
        "subject": subject,
        "data": problem and _recovered(problem, subject["name"]),
        "request": _request(laws["request"]),
        "execution": laws["execution"],
    }
    for key in ("listing", "sample"):
        if not isinstance(found := laws.get(f"_{key}"), str | None):
            names = "support counts total guarantee slack rounding"
            state[key] = _kept("listed-values", found, names)
    return state


def _recovered(problem: State, name: str) -> State:
    """Data with the same distribution, from what the statistic had made of the real ones."""
    layout, measure = _layout(problem["layout"]), vars(problem["measure"])

    def data(
        statistic: State | None, values: Any, scores: State | None = None, **pool: Any
    ) -> State:
        pool |= {"kind": "pool", "values": values, "layout": layout}
        return {"kind": "recovered-data", "statistic": statistic, "pool": pool, "scores": scores}

    def scored(statistic: State | None, scores: State) -> State:
        return data(statistic, np.unique(scores["values"], return_inverse=True)[1], scores)

    if "function" in measure:
        signed = len(measure["ends"]) <= len(layout["sizes"])
        return data(_named(measure["function"]), measure["values"], signed=signed)
    if name in ("friedman", "page"):  # The scores are in the order of the ranks.
        return data(_named(name, "blocks"), measure["scores"])
    if name == "jonckheere":
        return data(_named(name, "k_sample"), vars(measure["ranking"])["levels"])
    if name in ("lepage", "cucconi"):  # The first score is the centred rank, in one row of digits.
        return data(_named(name), vars(measure["scores"][0])["digits"][0])
    if name == "welch":
        return scored(_named(name), _fixed_values(measure))
    if "levels" in measure:
        levels = vars(vars(measure["levels"])["ranking"])["levels"]
        return data(_named(name), levels, _fixed_values(measure) if "fixed" in measure else None)
    if "noise" in measure or "exact" in measure:
        return scored(_named("mean", "k_sample"), _scores_of_quadratic(problem, layout["sizes"]))
    total = vars(problem["shortcut"])
    origin = Fraction(total["origin"], layout["sizes"][0] or 1)
    return scored(None, _fixed(total["scores"], total["errors"], unit=total["unit"], origin=origin))


def _fixed_values(measure: Any) -> State:
    return _kept("fixed-point", measure["fixed"], "values unit origin errors")


def _fixed(values: Any, errors: Any, **scale: Fraction) -> State:
    return {"kind": "fixed-point", "values": values, "errors": errors, **scale}


def _scores_of_quadratic(problem: State, sizes: tuple[int, ...]) -> State:
    """The k-sample statistic is the same for any unit and origin of its scores."""
    measure = vars(problem["measure"])
    if total := getattr(problem["shortcut"], "__dict__", {}).get("total"):  # Two groups.
        return _fixed(vars(total)["scores"], vars(total)["errors"])
    if "exact" in measure:
        form = vars(measure["exact"])
        return _fixed(form["scores"].astype(object) * form["step"], measure["errors"])
    # Only the norm of the rounding errors was kept. It is shared out evenly, in finer units.
    error = math.ceil(_FINER * measure["noise"] / math.sqrt(math.lcm(*sizes) * sum(sizes)))
    errors = np.full(sum(sizes), error, dtype=object) if error else None
    return _fixed(measure["scores"].astype(object) * _FINER, errors)
