"""What a result keeps so that it can work out its distribution and intervals when asked."""

import pickle
from dataclasses import dataclass, replace
from typing import Any

from exactperm.engines.offer import Request
from exactperm.execution.settings import Execution
from exactperm.results.shifts import ESTIMATORS, Estimator
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool


@dataclass(frozen=True, eq=False)
class Basis:
    entry: Entry
    pool: Pool
    evaluated: Evaluated
    request: Request
    execution: Execution | None

    @classmethod
    def of(
        cls,
        entry: Entry,
        pool: Pool,
        evaluated: Evaluated,
        request: Request,
        execution: Execution | None,
    ) -> "Basis":
        # A client, a checkpoint and a callback belong to the call, and do not outlive it.
        local = execution and replace(execution, client=None, checkpoint=None, progress=False)
        return cls(entry, pool, evaluated, request, local)

    @property
    def estimator(self) -> Estimator | None:
        is_stratified = self.entry.design == "two_sample" and self.pool.layout.strata is not None
        if self.entry.function or is_stratified or self.pool.ordinal:
            return None
        return ESTIMATORS.get((self.entry.design, self.entry.name))

    @property
    def estimand(self) -> str | None:
        return self.estimator and self.estimator.name

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A lambda cannot be pickled, so a result for one travels without its basis."""
        try:
            pickle.dumps(self.entry.function)
        except (pickle.PicklingError, AttributeError, TypeError):
            return _nothing, ()
        return super().__reduce_ex__(protocol)


def _nothing() -> None:
    return None
