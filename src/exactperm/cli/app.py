"""The commands, gathered into one Typer program."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import exactperm
from exactperm.cli.command import ARGUMENTS, BaseCommand
from exactperm.cli.lists import one_value_a_flag

COMMANDS = (
    "compare",
    "two-sample",
    "paired",
    "k-sample",
    "blocks",
    "pairwise",
    "correlation",
    "equivalence",
    "contingency",
    "distribution",
    "table",
    "arrangements",
    "statistics",
)


def run(arguments: list[str]) -> None:
    """Parse the arguments and run their command. Bad usage raises `ValueError`."""
    # Building every command's options would cost each run a tenth of a second.
    named = [name for name in arguments[:1] if name in COMMANDS]
    program = program_of(named or COMMANDS)
    try:
        parsed = program(
            one_value_a_flag(arguments) or ["--help"], prog_name="exactperm", standalone_mode=False
        )
    except typer.TyperException as error:
        help_command = " ".join(["exactperm", *named, "--help"])
        message = " ".join(error.format_message().split()).replace("Value error, ", "")
        stop = "" if message.endswith((".", "?")) else "."
        raise ValueError(f"{message}{stop} See: {help_command}") from error
    # Typer only parses, and hands back the command; after --help or Ctrl-C, an exit code.
    if isinstance(parsed, BaseCommand):
        ARGUMENTS.set(tuple(arguments))
        parsed.check()
        parsed.run()
    elif parsed:
        raise KeyboardInterrupt


def program_of(names: Sequence[str]) -> typer.Typer:
    program = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    program.callback()(_top)
    for name in names:
        module = import_module(f"exactperm.cli.commands.{name.replace('-', '_')}")
        program.command(name)(module.Command)
    return program


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"exactperm {exactperm.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Exact permutation tests, with a stated guarantee on every p-value.

    Try: exactperm two-sample --x 8400,8230,8380 --y 7510,7690,7720
    """
