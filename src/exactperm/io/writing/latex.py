"""A LaTeX fragment that needs no package."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from exactperm.io.writing.grid import Cells
from exactperm.io.writing.views import View


def _greek_name(letter: str) -> str:
    return unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")


_COMMANDS = str.maketrans(
    {
        **{special: "\\" + special for special in "&%$#_{}"},
        # After the \\ that ends a row, a bare [ or * would be read as its argument.
        **{special: "{" + special + "}" for special in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # pdfLaTeX stops at a Greek letter outside a formula, and labels such as IL-1β have them.
        **{letter: rf"$\{_greek_name(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψω"},
        **{letter: rf"$\{_greek_name(letter).title()}$" for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"},
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "≈": r"$\approx$",
        "∞": r"$\infty$",
        "−": "$-$",
    }
)
_DASH_LIGATURE = re.compile("-(?=-)")
_MINUS = re.compile(r"(?<![^\s(])-(?=\d|inf\b)")


def lines(view: View) -> Iterator[str]:
    grid = Cells(view, _escaped)
    if grid.title:
        yield rf"\noindent\textbf{{{grid.title}}}\par\smallskip"
    sides = "".join("r" if right else "l" for right in grid.right)
    layout = sides if grid.headings else r"lp{0.7\linewidth}"
    yield rf"\noindent\begin{{tabular}}{{{layout}}}"
    yield r"\hline"
    if grid.headings:
        yield _row(grid.padded(grid.headings))
        yield r"\hline"
    for row in grid.rows():
        yield _row(grid.padded(row))
    yield r"\hline"
    yield r"\end{tabular}"
    for note in grid.notes:
        yield rf"\par\smallskip\noindent{{\small {note}}}"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells).rstrip() + r" \\"


def _escaped(text: str) -> str:
    return _DASH_LIGATURE.sub("-{}", _MINUS.sub("−", text).translate(_COMMANDS))
