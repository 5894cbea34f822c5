"""exactperm statistics"""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

from exactperm.cli.options.output import Output
from exactperm.designs.catalogue import entries
from exactperm.io.writing.views import Column, Report, Table
from exactperm.statistics.entry import Entry

_HEADINGS = ("command", "statistic", "also called", "tie rules", "what it is")
_NOTE = "The first tie rule is the default. Names ignore case, and _ equals -."


@dataclass(frozen=True, kw_only=True)
class Command(Output):
    """List the statistics that each command takes."""

    def run(self) -> None:
        # The table is too wide for a terminal, where a report's lines wrap.
        view = _listing if self.chosen_format == "text" else _table
        self.write(view, lambda: {"statistics": map(_record, entries())})


def _command(entry: Entry) -> str:
    return entry.design.replace("_", "-")


def _table() -> Table:
    rows = [
        (
            _command(entry),
            entry.name,
            ", ".join(entry.aliases),
            ", ".join(entry.ties),
            entry.summary,
        )
        for entry in entries()
    ]
    return Table("Statistics", [Column(heading) for heading in _HEADINGS], rows, [_NOTE])


def _listing() -> Report:
    lines = []
    for command, rows in groupby(entries(), _command):
        lines += [("", ""), (f"{command}:", "")]
        for entry in rows:
            aliases = f" (also {', '.join(entry.aliases)})" if entry.aliases else ""
            ties = f"; ties: {', '.join(entry.ties)}" if entry.ties else ""
            lines.append((f"  {entry.name}", entry.summary + aliases + ties))
    return Report("Statistics, by command", lines[1:], [_NOTE])


def _record(entry: Entry) -> dict[str, Any]:
    return {
        "command": _command(entry),
        "name": entry.name,
        "aliases": entry.aliases,
        "title": entry.title,
        "ties": entry.ties,
        "summary": entry.summary,
    }
