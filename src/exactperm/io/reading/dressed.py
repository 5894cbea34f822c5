"""Many numbers with thousands separators, currency signs or a typographic minus, read at once."""

import numpy as np

from exactperm.io.reading import spelling
from exactperm.io.reading.scanning import Scan, scan
from exactperm.io.reading.splitting import split

_SHAPE = str.maketrans("23456789", "1" * 8)
_LONGEST = 30


def scan_dressed(texts: list[str], mark: str) -> Scan:
    """Read the texts that differ only in their digits from an earlier one that is a number.

    The first of each shape is left unread, so that the caller's checks on marks and units see it.
    """
    recipes: dict[str, dict[int, str | None] | None] = {}
    bare = []
    for text in texts:
        shape = text.translate(_SHAPE)
        if shape not in recipes:
            recipes[shape] = _recipe(shape, mark)
            bare.append("")
        else:
            bare.append(text.translate(recipe) if (recipe := recipes[shape]) else "")
    grid = split(("\n".join(bare) + "\n").encode(), ";", 1)
    found = scan(grid, np.arange(len(bare)), mark)
    found.values[found.surplus != 0] = np.nan
    return found


def _recipe(shape: str, mark: str) -> dict[int, str | None] | None:
    """The translation that leaves a plain number of any text with this shape."""
    if len(shape) > _LONGEST or mark not in spelling.marks(shape):
        return None
    recipe: dict[int, str | None] = {}
    for letter in set(shape) - set("01eE"):
        plain = spelling.plain(letter)
        recipe[ord(letter)] = plain if plain.isdecimal() or plain in ("+", "-", mark) else None
    return recipe
