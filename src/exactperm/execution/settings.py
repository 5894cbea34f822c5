"""The user's choices about how work runs."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Execution:
    """How the work runs."""

    workers: int | None = None
    client: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool | Callable[[int, int], object] = False
    max_memory: int = 2 * 2**30
