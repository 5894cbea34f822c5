"""Exact permutation tests. Everything that is not listed in `__all__` is private."""

import importlib
from typing import TYPE_CHECKING, Any

from exactperm.stored import former_names

if TYPE_CHECKING:
    from exactperm.designs.arrangements import arrangements
    from exactperm.designs.blocks import blocks
    from exactperm.designs.compare import compare
    from exactperm.designs.contingency import contingency
    from exactperm.designs.correlation import correlation
    from exactperm.designs.equivalence import equivalence
    from exactperm.designs.k_sample import k_sample
    from exactperm.designs.markers import markers
    from exactperm.designs.null_distribution import critical_values, null_distribution
    from exactperm.designs.paired import paired
    from exactperm.designs.pairwise import pairwise
    from exactperm.designs.two_sample import two_sample
    from exactperm.errors import TooLargeError
    from exactperm.execution.settings import Execution
    from exactperm.results.distribution import Distribution
    from exactperm.results.result import Result
    from exactperm.stored.format_2 import restore

__version__ = "0.1.0"
__all__ = [
    "Distribution",
    "Execution",
    "Result",
    "TooLargeError",
    "arrangements",
    "blocks",
    "compare",
    "contingency",
    "correlation",
    "critical_values",
    "equivalence",
    "k_sample",
    "markers",
    "null_distribution",
    "paired",
    "pairwise",
    "restore",
    "two_sample",
]

# Names load on first use, so that the command line starts, and can be stopped, at once.
_HOMES = {
    "Distribution": "results.distribution",
    "Execution": "execution.settings",
    "Result": "results.result",
    "TooLargeError": "errors",
    "critical_values": "designs.null_distribution",
    "restore": "stored.format_2",
}

former_names.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'exactperm' has no attribute {name!r}")
        home = importlib.import_module(f"exactperm.{_HOMES.get(name, f'designs.{name}')}")
        return globals().setdefault(name, getattr(home, name))

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
