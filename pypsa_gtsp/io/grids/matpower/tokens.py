"""Split the text of a case file into statements, and those into tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pypsa_gtsp.io.grids.building import LineError

_TEXT = r"""(?<![\w\])}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_TEXT_OR_COMMENT = re.compile(rf"{_TEXT}|[%#].*|\.\.\..*\n?")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
# Stands for "..." and its line break, so that line numbers stay right.
_CONTINUED = "\v"
# Nearly all of a case is tables of bare numbers. Each is one token, which is read at NumPy's speed.
_NUMBER = r"(?:\d++(?:\.(?![*/^])\d*+)?|\.\d++)(?:[eE][+-]?\d++)?"
_TABLE = rf"\[(?:[\s,;]*+[+-]?(?:{_NUMBER}|[iI]nf|NaN|nan)(?=[\s,;\]]))*+[\s,;]*+\]"
_TOKEN = re.compile(
    rf"(?P<gap>[^\S\n]++)|(?P<table>{_TABLE})|(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*+)|(?P<text>{_TEXT})"
    r"|(?P<sign>\.[*/^']|[=~!<>]=|&&|\|\||.|\n)"
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}


class Token(NamedTuple):
    kind: str
    text: str
    line: int
    after_gap: bool


def statements(text: str) -> Iterator[list[Token]]:
    found: list[Token] = []
    opened: list[Token] = []
    for token in _tokens(_without_comments(text)):
        if token.text in _CLOSING:
            opened.append(token)
        elif opened and token.text == _CLOSING[opened[-1].text]:
            opened.pop()
        if opened or token.text not in (";", ",", "\n"):
            found.append(token)
        elif found:
            yield found
            found = []
    if opened:
        raise LineError(opened[0].line, f"{opened[0].text} lacks its closing bracket")


def table_rows(table: Token) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the cells of each row."""
    line = table.line
    for text in table.text[1:-1].split("\n"):
        for row in text.split(";"):
            if cells := row.replace(",", " ").split():
                yield line, cells
        line += 1 + text.count(_CONTINUED)


def quoted(statement: list[Token]) -> str:
    text = "".join(" " * token.after_gap + token.text[:60] for token in statement[:60])
    return repr(" ".join(text.split())[:60])


def _tokens(code: str) -> Iterator[Token]:
    line, after_gap = 1, False
    for match in _TOKEN.finditer(code + "\n"):
        kind, text = str(match.lastgroup), match[0]
        if kind != "gap":
            yield Token(kind, text, line, after_gap)
        line += text.count("\n") + text.count(_CONTINUED)
        after_gap = kind == "gap"


def _without_comments(text: str) -> str:
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        part = text[start : mark.start()]
        kept.append("\n" * part.count("\n") if depth else part)
        depth, start = max(0, depth + (1 if mark[1] == "{" else -1)), mark.end()
    if depth:
        raise ValueError("a block comment %{ is never closed")
    return _TEXT_OR_COMMENT.sub(
        lambda match: {"%": "", "#": "", ".": _CONTINUED}.get(match[0][0], match[0]),
        "".join([*kept, text[start:]]),
    )
