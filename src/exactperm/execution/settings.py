"""The user's choices about how work runs."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, cast

from exactperm.storable import Storable


@dataclass(frozen=True)
class Execution(Storable):
    """How the work runs: pass one to any test as `execution`.

    Parameters
    ----------
    workers
        The number of threads on this machine. `None` is every core that the process may use;
        with 1, all the work stays in the calling thread.
    client
        A `dask.distributed.Client`, whose cluster then does the long jobs.
    checkpoint
        A file in which finished work is saved every few seconds. The same call resumes from it.
    progress
        `True` shows a bar after two seconds, on a terminal or in a notebook. A function is called
        instead as `progress(done, total)`, in the calling thread, with whole numbers that count
        the work of the current stage. A call may have several stages; each ends at `done == total`.
    max_memory
        The most bytes that the engines may hold at once; on a cluster, in each task.

    Raises
    ------
    ValueError, TypeError
        For a setting of the wrong type or out of range.

    Notes
    -----
    A count, or a seeded sample, is the same on one thread, on many, on a cluster and after a
    resumed run. `max_memory` can change the engine, and so the guarantee: one that needs more is
    passed over. The data and the interpreter come on top of it.

    Examples
    --------
    The coal example of Odiase and Ogbonmwan (2005), on one thread and within 256 MiB:

    >>> import exactperm as ep
    >>> modest = ep.Execution(workers=1, max_memory=256 * 2**20)
    >>> mine1, mine2 = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
    >>> ep.two_sample(mine1, mine2, "mood", alternative="less", execution=modest).count
    110
    """

    __module__ = "exactperm"

    workers: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | Callable[[int, int], object] = False
    max_memory: int = 2 * 2**30

    def __post_init__(self) -> None:
        object.__setattr__(self, "workers", _checked_workers(self.workers))
        object.__setattr__(self, "max_memory", _checked_memory(self.max_memory))
        _check_client(self.client)
        _check_checkpoint(self.checkpoint)
        if not isinstance(self.progress, bool) and not callable(self.progress):
            raise TypeError(
                f"progress must be True, False or a function f(done, total), not {self.progress!r}."
            )


# doctest passes over a class that claims another module.
__test__ = {"Execution": Execution}


def lasting(execution: Execution | None) -> Execution | None:
    """What a result keeps. A client, a checkpoint and a callback do not outlive their call."""
    if not isinstance(execution, Execution):
        return execution
    return replace(execution, client=None, checkpoint=None, progress=execution.progress is True)


def _checked_workers(workers: object) -> int | None:
    if workers is None:
        return None
    wanted = f"workers must be a whole number from 1, or None for every core, not {workers!r}."
    if isinstance(workers, bool) or not isinstance(workers, Integral):
        raise TypeError(wanted)
    if int(workers) < 1:
        raise ValueError(wanted)
    return int(workers)


def _checked_memory(memory: Any) -> int:
    wanted = f"max_memory must be a positive number of bytes, such as 4 * 2**30, not {memory!r}."
    if isinstance(memory, bool) or not isinstance(memory, Real):
        raise TypeError(wanted)
    if memory < 1 or not memory < math.inf:
        raise ValueError(wanted)
    return int(cast(float, memory))


def _check_client(client: object) -> None:
    if client is None:
        return
    if not all(hasattr(client, method) for method in ("submit", "gather", "nthreads")):
        raise TypeError(
            f"client must be a dask.distributed.Client, not {type(client).__name__}. "
            "Make one with Client(address) or Client(cluster)."
        )
    if getattr(client, "asynchronous", False):
        raise ValueError("client must be a blocking one: make it without asynchronous=True.")


def _check_checkpoint(path: object) -> None:
    if path is None:
        return
    if not isinstance(path, str | os.PathLike) or not isinstance(os.fspath(path), str):
        raise TypeError(f"checkpoint must be the path of a file, or None, not {path!r}.")
    if not os.fspath(path):
        raise ValueError("checkpoint is empty: give the path of a file, or None.")
