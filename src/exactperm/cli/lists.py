"""Options that take several values, as in `--columns A B C`."""

import os
from itertools import takewhile

_LISTS = (
    "--columns",
    "--groups",
    "--value",
    "--event",
    "--strata",
    "--missing",
    "--levels",
    "--margin",
)
_NUMBER_LISTS = ("--x", "--y", "--sizes", "--alphas")


def one_value_a_flag(arguments: list[str]) -> list[str]:
    """Repeat the flag before each further value, which is the only form that Typer reads.

    A list ends at the next option, or at the input file if that has not been seen yet.
    """
    spread: list[str] = []
    at = 0
    while at < len(arguments) and arguments[at] != "--":
        flag, joined, first = arguments[at].partition("=")
        at += 1
        if flag not in _LISTS + _NUMBER_LISTS:
            spread.append(arguments[at - 1])
            continue
        following = list(takewhile(_is_value, arguments[at:]))
        at += len(following)
        values = [first, *following] if joined else following
        if not values:
            raise ValueError(f"{flag} needs a value.")
        ends_in_file = flag in _LISTS and len(values) > 1 and _is_file(values[-1])
        file = [values.pop()] if ends_in_file and not _starts_with_file(arguments) else []
        spread += [f"{flag}={value}" for value in values] + file
    return spread + arguments[at:]


def _is_value(argument: str) -> bool:
    return not argument.startswith("--") and argument != "-h"


def _is_file(argument: str) -> bool:
    return argument == "-" or (os.path.exists(argument) and not os.path.isdir(argument))


def _starts_with_file(arguments: list[str]) -> bool:
    return len(arguments) > 1 and _is_value(arguments[1])
