"""The private names that pickles of format 1 hold, kept importable whatever became of them.

A module that is gone is served empty. A name that its module lacks is served as a stand-in that
only holds what was pickled; see `format_1`. So any of these may be moved, renamed or deleted. One
that stays is handed its old state, and must be renamed if it gains or loses `__slots__`.

This is loaded at start-up, so it imports nothing that Python has not.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# All that the first release could pickle. The table is complete, and never changes.
NAMES = {
    "designs.many.family": "Family",
    "designs.many.tables": "Table",
    "designs.null_distribution": "_evaluate",
    "designs.options": "Options",
    "designs.paired": "PairedTest",
    "designs.two_sample": "TwoSampleTest",
    "engines.constant": "Constant",
    "engines.groups.omnibus": "_Distance _Totals",
    "engines.groups.ordered": "RisingPairs _Rises",
    "engines.groups.quadratic": "Quadratic",
    "engines.groups.snapped": "SnappedQuadratic",
    "engines.groups.squares": "Squares",
    "engines.groups.trend": "Trend _Blocks",
    "engines.layout": "Layout",
    "engines.offer": "Request",
    "engines.probability": "Probability",
    "engines.problem": "Problem",
    "engines.rearranging.functions": "_Batched _Compiled _Plain",
    "engines.rearranging.lattice": "WidestGap",
    "engines.rearranging.summed": "ScoreTotal",
    "engines.rearranging.totals": "Limbs",
    "engines.sums.question": "Sum Urn",
    "engines.sums.scored": "ScoreSum",
    "engines.sums.uneven": "Exchanges Reference SnappedTotal",
    "engines.sums.urns": "Reduction",
    "results.basis": "Basis _nothing",
    "results.critical": "CriticalValue",
    "results.critical_table": "CriticalRow CriticalTable",
    "results.description": "Chances Description",
    "results.distribution": "Distribution Subject",
    "results.interval": "Interval",
    "results.laws.choice": "Laws",
    "results.laws.listed": "Listed",
    "results.many": "ManyResult",
    "results.result": "Result",
    "samples.fixed": "Fixed",
    "samples.intake": "Sample",
    "samples.ranking": "Ranking",
    "statistics.approximation": "Approximation",
    "statistics.blocks": "_friedman _page",
    "statistics.catalogue": "_evaluate",
    "statistics.entry": "Entry Evaluated",
    "statistics.hazards": "gehan logrank peto score_times",
    "statistics.k_sample": "_jonckheere _omnibus",
    "statistics.nonsums": "_Late",
    "statistics.nonsums.distributions": "_AndersonDarling _CramerVonMises _Kolmogorov",
    "statistics.nonsums.levels": "Levels",
    "statistics.nonsums.location_scale": "_Squares",
    "statistics.nonsums.medians": "_MedianDifference",
    "statistics.nonsums.studentised": "_BrunnerMunzel _Welch",
    "statistics.pairs": "_mean _sign _signed_rank",
    "statistics.pool": "Pool",
    "statistics.rank_scores": (
        "ansari_bradley klotz median mood savage siegel_tukey van_der_waerden wilcoxon"
    ),
    "statistics.scores": "Score _conover _of_ranks _values _van_elteren",
    "statistics.sums": "_mean_difference _score_total",
}
_MODULES = {f"exactperm.{module}": names for module, names in NAMES.items()}
_PACKAGES = {module.rpartition(".")[0] for module in _MODULES} - {"exactperm"}


class FormerNameFinder:
    """It comes first in `sys.meta_path`, so as to see the modules that still exist as well."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, FormerNameFinder))
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is None or spec.loader is None:  # The latter is a folder left with only its cache.
            spec = ModuleSpec(name, None, is_package=name in _PACKAGES)
        loader: Any = _FormerNameLoader(spec.loader)
        spec.loader = loader
        return spec


class _FormerNameLoader:
    """Gives a module a `__getattr__` for its former names, and hands it to its own loader."""

    def __init__(self, own: Any) -> None:
        self._own = own

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        home = module.__name__

        def former(name: str) -> Any:
            if name not in _MODULES.get(home, "").split():
                raise AttributeError(f"module {home!r} has no attribute {name!r}")
            return import_module("exactperm.stored.format_1").successor(name)

        module.__getattr__ = former
        if self._own:
            module.__loader__ = module.__spec__.loader = self._own
            self._own.exec_module(module)


def install() -> None:
    if not any(isinstance(finder, FormerNameFinder) for finder in sys.meta_path):
        sys.meta_path.insert(0, FormerNameFinder())
