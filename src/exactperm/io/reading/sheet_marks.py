"""What a sheet knows of its cells beyond their values, none of which calamine passes on."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

# A row and a column, from 0.
Place = tuple[int, int]

_BUILT_IN_PERCENT = (9, 10)
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')


class Area(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int


class Formula(NamedTuple):
    """The cells that it reads on its own sheet; whether it calls SUM or the like; and uses +."""

    areas: list[Area]
    aggregates: bool
    adds: bool


@dataclass
class SheetMarks:
    # Errors and formulas never calculated, which calamine gives as empty, with the text they show.
    unread: dict[Place, str] = field(default_factory=dict)
    # Formulas that sum up the cells above them, with the lowest row that each takes in.
    summaries: dict[Place, int] = field(default_factory=dict)
    percent: set[Place] = field(default_factory=set)
    hidden: list[range] = field(default_factory=list)  # rows
    merged: list[Area] = field(default_factory=list)
    # The cells under the first of a merged range: they share its label, but hold no observation.
    echoes: list[Place] = field(default_factory=list)

    def add_formula(self, place: Place, formula: Formula) -> None:
        """Formulas must come row by row, since one made of summaries, as an SEM is, is one too."""
        row, column = place
        sources = [self.summaries.get(a[:2]) if a[:2] == a[2:] else None for a in formula.areas]
        if sources and None not in sources:
            self.summaries[place] = max(source or 0 for source in sources)
            return
        above = [
            area
            for area, source in zip(formula.areas, sources, strict=True)
            if source is None and area.left <= column <= area.right and area.bottom < row
        ]
        singles = sum(area.top == area.bottom for area in above)
        if singles:  # A value over its column's mean, as in A2/AVERAGE(A2:A9), is data.
            fewest = 2 if formula.aggregates else 3
            is_summary = singles == len(formula.areas) >= fewest
            is_summary &= formula.aggregates or formula.adds
        else:
            is_summary = bool(above) and formula.aggregates
        if is_summary:
            self.summaries[place] = max(area.bottom for area in above)


def shows_percent(number: int, code: str) -> bool:
    """Whether the number format with this number and code shows 0.12 as 12%."""
    return number in _BUILT_IN_PERCENT or "%" in _LITERALS.sub("", code)
