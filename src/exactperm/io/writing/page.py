"""One HTML page that needs no other file, no script and no network."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

from exactperm.io.writing import html
from exactperm.io.writing.characters import visible
from exactperm.io.writing.views import View

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """\
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #222; background: #fff;
  font: 16px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.25; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; break-after: avoid; }
img { display: block; max-width: 100%; margin: 1.2rem auto; }
table { display: block; overflow-x: auto; border-collapse: collapse; margin: 0.8rem 0;
  font-size: 0.92rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2rem 1.1rem 0.2rem 0; vertical-align: top; }
thead th { border-bottom: 1px solid #222; white-space: nowrap; }
thead + tbody td { border-bottom: 1px solid #e6e6e6; white-space: nowrap; }
thead + tbody td:first-child { white-space: normal; min-width: 11rem; }
th + td { overflow-wrap: anywhere; }
table ~ p, ul { margin: 0.2rem 0; color: #555; font-size: 0.88rem; }
ul { padding-left: 1.2rem; }
pre { padding: 0.7rem; background: #f4f4f4; white-space: pre-wrap; overflow-wrap: anywhere; }
@media (max-width: 34rem) { table { font-size: 0.8rem; } th, td { padding-right: 0.6rem; }
  thead + tbody td:first-child { min-width: 4.5rem; } }
@media print { body { margin: 0; font-size: 10pt; } table { display: table; } }"""


@dataclass(frozen=True)
class Image:
    svg: bytes
    description: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Sources:
    entries: Sequence[str]


# A string is a paragraph.
Part: TypeAlias = str | View | Image | Code | Sources


@dataclass(frozen=True)
class Section:
    heading: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    """Every string is plain text. A section without parts is left out."""

    title: str
    opening: Sequence[str]
    sections: Sequence[Section]


def lines(page: Page) -> Iterator[str]:
    """In ASCII, so that the page survives the encoding of any console that it is piped from."""
    for line in _document(page):
        yield line.encode("ascii", "xmlcharrefreplace").decode()


def _document(page: Page) -> Iterator[str]:
    yield '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    yield f"<title>{_text(page.title)}</title>\n<style>\n{_STYLE}\n</style>\n</head>\n<body>"
    yield f"<h1>{_text(page.title)}</h1>"
    for paragraph in page.opening:
        yield from _part(paragraph)
    for section in page.sections:
        if section.parts:
            yield f"<h2>{_text(section.heading)}</h2>"
        for part in section.parts:
            yield from _part(part)
    yield "</body>\n</html>"


def _part(part: Part) -> Iterator[str]:
    if isinstance(part, str):
        yield f"<p>{_text(part)}</p>"
    elif isinstance(part, Image):
        source = f"data:image/svg+xml;base64,{b64encode(part.svg).decode()}"
        yield f'<img alt="{_text(part.description)}" src="{source}">'
    elif isinstance(part, Code):
        yield f"<pre>{_text(part.text)}</pre>"
    elif isinstance(part, Sources):
        yield f"<ul>{''.join(f'<li>{_text(entry)}</li>' for entry in part.entries)}</ul>"
    else:
        yield from html.lines(part)


def _text(text: str) -> str:
    return escape(visible(text))
