"""Standard output and standard error, whatever they are connected to."""

import io
import os
import re
import sys
from contextlib import suppress

from exactperm.io.writing.characters import spelling_errors, visible

_OPTIONS = (
    "mu|method|alternative|ties|zeros|rule|statistic|adjust|rtol|digits|rng|workers|checkpoint"
)
_LONG_OPTIONS = "two_sided|nan_policy|n_resamples|max_memory|confidence_level"
_DESIGN = re.compile(r"(?:(?<= for )|(?<= belongs to ))(two|k)_sample\b")
_SPELLING = re.compile(
    # Users' own text, which messages quote, is matched first so that it is left as it is.
    r"(?<![\w=])'[^']*'"
    rf"""|\b(?P<name>{_OPTIONS}|{_LONG_OPTIONS})=(?P<quote>["']?)(?P<value>[\w.-]*\w)(?P=quote)"""
    # A name that is also a plain word counts only where it is called an option.
    rf"|(?<![\w-])(?P<bare>{_LONG_OPTIONS}|rtol|rng|(?<=the option )(?:{_OPTIONS}))\b"
)


def prepare() -> None:
    """Let the streams take any character, though their encoding may lack it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=spelling_errors())


def settle() -> None:
    """Drop what a closed or full stream will not take, or Python would complain of it on exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream:
                stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(message: str) -> None:
    """One line on standard error."""
    if sys.stderr:
        with suppress(OSError):
            print(f"exactperm: {visible(message)}", file=sys.stderr)


def show_warning(message: Warning | str, *origin: object, **more: object) -> None:
    say(f"warning: {with_flags(str(message))}")


def with_flags(message: str) -> str:
    """The library's message with its options as they are typed here: --method exact."""
    message = re.sub(r"^control is", "--control is", message)
    return _SPELLING.sub(_as_flag, _DESIGN.sub(r"\1-sample", message))


def _as_flag(match: re.Match[str]) -> str:
    name = match["name"] or match["bare"]
    if not name:
        return match[0]
    return f"--{name.replace('_', '-')} {match['value'] or ''}".rstrip()
