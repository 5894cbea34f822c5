"""Pins what is public. A release may add to interface.json, and must never take from it."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import exactperm as ep
from exactperm.designs.catalogue import entries

PINNED = json.loads((Path(__file__).parent / "interface.json").read_text())


def parameters(function):
    """Each parameter with its default, and its place if it may be given by position."""
    listed = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        where = "*" if parameter.kind is parameter.KEYWORD_ONLY else place
        listed.append(f"{where} {parameter.name}{default}")
    return listed


def interface():
    from exactperm.cli.app import COMMANDS, program_of

    result = ep.two_sample([1, 4, 6], [2, 3, 5])
    table = ep.critical_values("savage", [5])
    objects = {
        "Result": result,
        "many results": ep.two_sample([[1, 2], [3, 4]], [[5, 6], [7, 8]]),
        "interval": result.confidence_interval(),
        "Distribution": result.distribution,
        "critical value": result.distribution.critical_value(0.1),
        "table": table,
        "Execution": ep.Execution(),
        "pairwise results": ep.pairwise([[1, 2], [3, 4]]),
        "markers": ep.markers([[1], [2], [3]], [0, 0, 1]),
        "effect size": result.effect_size,
        "summary": result.summary,
        "summary row": result.summary[0],
    }
    found = {"names": ep.__all__}
    for name in ep.__all__:
        if inspect.isfunction(getattr(ep, name)) or name == "Execution":
            found[f"{name}()"] = parameters(getattr(ep, name))
    for kind, instance in objects.items():
        found[kind] = [name for name in dir(instance) if not name.startswith("_")]
        for name in found[kind]:
            if inspect.isfunction(getattr(type(instance), name, None)):
                found[f"{kind}.{name}()"] = parameters(getattr(instance, name))
        if hasattr(instance, "to_dict"):
            found[f"{kind} keys"] = list(instance.to_dict())
    for entry in entries():
        found.setdefault(f"{entry.design} statistics", []).extend((entry.name, *entry.aliases))
    for name, command in typer.main.get_command(program_of(COMMANDS)).commands.items():
        flags = (flag for option in command.params for flag in option.opts + option.secondary_opts)
        found[f"exactperm {name}"] = [flag for flag in flags if flag.startswith("-")]
    return found


@pytest.fixture(scope="module")
def current():
    return interface()


@pytest.mark.parametrize("part", PINNED)
def test_nothing_public_is_lost(part, current):
    assert set(PINNED[part]) <= set(current[part])


def test_everything_public_is_pinned(current):
    added = {part: set(items) - set(PINNED.get(part, ())) for part, items in current.items()}
    assert not {part: items for part, items in added.items() if items}
