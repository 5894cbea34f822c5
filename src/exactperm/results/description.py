"""What a report needs to say about a test, beyond its numbers."""

from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from exactperm.engines.probability import Probability
from exactperm.inference.design import Design, Trial
from exactperm.quick import quick_dataclass

_OF_A_TRIAL = ("notes", "strata", "zeros", "mu", "missing", "categories")
_of_a_trial = attrgetter(*_OF_A_TRIAL)


@dataclass(frozen=True, repr=False)
class PValues:
    """The p-values before they are rounded to floats, each with its own bounds."""

    pvalue: Probability
    less: Probability
    greater: Probability
    log_asymptotic: float | None


@quick_dataclass(frozen=True)
class Description:
    """`words` say what "less" and "greater" mean; an omnibus test has none.

    `labels` name the samples or treatments, and `notes` are sentences on what was done to the data.
    Both may hold users' text. `law` names the large-sample law, `estimand` what is estimated, and
    `draws` is the number of sampled arrangements. `margin` marks a test of equivalence, and
    `measured` is the name of the values' column. The rest is as in `Trial`.
    """

    name: str
    title: str
    design: type[Design]
    labels: tuple[str, ...]
    words: tuple[str, str] | None
    flipped: bool = False
    strata: int | None = None
    zeros: str | None = None
    law: str | None = None
    estimand: str | None = None
    draws: int | None = None
    notes: tuple[str, ...] = ()
    chances: PValues | None = None
    mu: float = 0.0
    margin: tuple[float, float] | None = None
    missing: tuple[int, ...] | None = None
    categories: tuple[Any, ...] | None = None
    measured: str | None = None

    @classmethod
    def of(cls, trial: Trial, **found: Any) -> "Description":
        entry = trial.options.entry
        named = entry.name, entry.title, type(trial.design), trial.labels, entry.words
        found = dict(zip(_OF_A_TRIAL, _of_a_trial(trial), strict=True)) | found
        return cls(*named, entry.flipped, **found)
