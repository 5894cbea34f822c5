"""The docstring text that the public functions share, written once."""

import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "alternative": """The alternative hypothesis; see above. A statistic that detects any kind of
difference has only its upper tail.""",
    "two_sided": """Whether a two-sided p-value is twice the smaller tail, at most 1 ("doubled", as
in SciPy and base R), or the chance of lying as far from the null mean ("distance", as in
coin, SAS and StatXact).""",
    "ties": """The rule for tied values: the score of their mean rank ("midrank"), the mean of their
scores ("average"), or one shared risk set ("risk-set"). `None` is the statistic's own.""",
    "method": """\"auto" gives the strongest guarantee that a few seconds' work buys, and warns if
it must sample. "exact" gives an exact answer or raises `TooLargeError`, and "enumerate" does
so by visiting every arrangement. "adaptive" samples until the 99% interval is narrow, at any
depth of tail. "monte-carlo" draws `n_resamples` arrangements. "asymptotic" is the
large-sample answer, for comparison.""",
    "rtol": "The widest that a bounded answer should be, as (high − low) / high.",
    "n_resamples": "How many distinct arrangements plain sampling draws.",
    "rng": """A seed or a `numpy.random.Generator`. Without one, "auto" uses a fixed seed.""",
    "nan_policy": """Whether a missing value (NaN, `None`, a null) is an error, is left out, or
makes the result NaN. Masked entries are always left out.""",
    "digits": "Round the data to this many decimal places before ranking or summing.",
    "axis": "For tables, which give many tests at once: the axis along which each sample lies.",
    "adjust": """The correction for many tests, which fills `pvalue_adjusted`: Holm's, Benjamini and
Hochberg's ("fdr"), or Westfall and Young's.""",
    "execution": "Threads, a cluster, a checkpoint, progress and the memory cap; see `Execution`.",
}
_OUTCOME = """Returns
-------
Result
    The statistic and the p-value, with the `guarantee` that says what the p-value is: exact,
    within proven bounds, or sampled. It prints as a report.

Raises
------
ValueError, TypeError
    For bad input. The message names the argument and the remedy.
TooLargeError
    Where `method` is "exact" or "enumerate" and the work is beyond the memory at hand, or about
    a day on its cores. The message gives the cost and the ways out."""


def documented(function: Function) -> Function:
    """Fill in a docstring's `{options}`, with those of the signature that it does not describe
    itself, and its `{outcome}`, with the Returns and Raises of a test."""
    if text := function.__doc__:
        indent = text.partition("{options}")[0].rpartition("\n")[2]
        options = "\n".join(
            f"{name}\n{textwrap.indent(_OPTIONS[name], '    ')}"
            for name in function.__kwdefaults__ or ()
            if name in _OPTIONS and f"\n{indent}{name}\n" not in text
        )
        for mark, part in (("{options}", options), ("{outcome}", _OUTCOME)):
            text = text.replace(indent + mark, textwrap.indent(part, indent))
        function.__doc__ = text
    return function
