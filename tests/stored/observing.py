"""All that the public interface shows of an object, as plain data."""

import re
import warnings
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

import exactperm as ep

FIELDS = (
    "statistic pvalue pvalue_less pvalue_greater midp log_pvalue pvalue_adjusted guarantee bounds "
    "engine count total z pvalue_asymptotic sizes ties alternative two_sided"
)
_OF_MANY = "names adjust adjust_guarantee adjust_draws"
_OF_OTHERS = (
    "low high level guarantee value gamma m n alpha lower upper statistic rule rows workers "
    "client checkpoint progress max_memory args"
)
REFUSED = "refused"


def plain(value):
    if hasattr(value, "_fields") or hasattr(value, "gamma") or hasattr(value, "level"):
        return members(value, _OF_OTHERS)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, int | float | str | dict | None) else str(value)


def members(thing, names):
    return {name: plain(getattr(thing, name)) for name in names.split() if hasattr(thing, name)}


def attempt(ask):
    try:
        return plain(ask())
    except ValueError:
        return REFUSED


def figures(text):
    """The numbers in a text, which outlast a change of its wording."""
    return sorted(set(re.findall(r"\d+(?:[.,/]\d+)*(?:e[-+]?\d+)?", text)))


def observed(thing):
    """`kept` is what the object holds; the rest is worked out when asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if isinstance(thing, ep.Result):
            return _of_many(thing) if hasattr(thing, "names") else _of_result(thing)
        if isinstance(thing, ep.Distribution):
            return {"figures": figures(repr(thing)), "null": _of_distribution(thing)}
        if isinstance(thing, Mapping):  # Of markers.
            return {"json": {str(label): result.to_dict() for label, result in thing.items()}}
    found = {"kept": members(thing, _OF_OTHERS)}
    if hasattr(thing, "to_dict"):
        found |= {"json": thing.to_dict(), "figures": figures(repr(thing))}
    return found


def _of_result(result):
    return {
        "kept": members(result, FIELDS),
        "json": result.to_dict(),
        "figures": figures(f"{result} {result.sentence()}"),
        "interval": attempt(lambda: result.confidence_interval(0.8)),
        "null": attempt(lambda: _of_distribution(result.distribution)),
    }


def _of_many(result):
    return {
        "kept": members(result, f"{FIELDS} {_OF_MANY}"),
        "json": result.to_dict(),
        "figures": figures(f"{result} {result.sentence()}"),
        "interval": attempt(lambda: result.confidence_interval(0.8)),
        "column": attempt(lambda: _of_result(result.column(-1))),
    }


def _of_distribution(null):
    if null.guarantee != "exact":
        middle = float(f"{null.mean():.3g}")
        return {"guarantee": null.guarantee, "total": null.total, "cdf": null.cdf(middle)}
    point = null.ppf(0.3)
    return {
        "guarantee": null.guarantee,
        "total": null.total,
        "ppf": point,
        "chances": [null.pmf(point), null.cdf(point), null.sf(point)],
        "moments": [null.mean(), null.var()],
        "critical": plain(null.critical_value(0.1, "upper")),
        "support": attempt(lambda: [len(null.support), *null.support[:3], null.support[-1]]),
        "counts": attempt(lambda: null.counts[:3]),
    }


def drawn(thing):
    """Where a plot has its ink."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return thing.plot(Figure().add_subplot()).dataLim.extents.tolist()
