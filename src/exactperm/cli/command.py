"""What a command is: a dataclass of its arguments, which Typer fills in."""

import inspect
from contextvars import ContextVar
from typing import Any

from exactperm.cli import destinations

# Those of the command that is running, as they were typed.
ARGUMENTS: ContextVar[tuple[str, ...]] = ContextVar("arguments", default=())


class BaseCommand:
    """Each group of options extends the methods that concern it, and passes the call on."""

    def check(self) -> None:
        """Find what faults can be found before the work."""
        destinations.check(self.destinations(), self.source_file())

    def run(self) -> None:
        raise NotImplementedError

    def source_file(self) -> str | None:
        return None

    def destinations(self) -> dict[str, str | None]:
        """The files that the command may write, by flag."""
        return {}

    def given(self, group: type) -> dict[str, Any]:
        """The options that `group` itself declares and the user gave, by name."""
        options = {name: getattr(self, name) for name in inspect.get_annotations(group)}
        return {name: value for name, value in options.items() if value is not None}
