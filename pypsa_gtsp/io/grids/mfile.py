"""Read the data of a MATPOWER case file, without running it.

A case is a MATLAB program. Only assignments of literal values are taken, and any other statement
that could change the data is refused: some cases convert their units in code.
"""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.tables.text import read_text

_TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.MULTILINE | re.DOTALL)
_TEXT_OR_COMMENT = re.compile(rf"(?<![\w\])}}])(?:{_TEXT})|[%#].*|\.\.\..*")
_STATEMENT = re.compile(r"(?:\[[^\[\]]*\]|\{[^{}]*\}|\([^()\n]*\)|[^;,\n])+")
_HEADER = re.compile(r"function\s+\[?\s*(\w+)\s*\]?\s*=")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[iI]nf|NaN|nan)")
# Stands for the line break after "...", so that line numbers stay right.
_CONTINUED = "\v"


def read_case(path: Path, fields: Collection[str]) -> dict[str, np.ndarray]:
    """Return those of `fields` that the file sets, each as a matrix."""
    code = _without_comments(read_text(path, ascii_data=True))
    struct, found = "mpc", {}
    for statement in _STATEMENT.finditer(code):
        text = statement[0].strip()
        if header := _HEADER.match(text):
            struct = header[1]
            continue
        target = re.match(rf"{struct}\s*\.\s*(\w+)\s*(=?)\s*", text)
        if (
            not text
            or text in ("end", "endfunction", "return", "define_constants")
            or (target and target[1] not in fields)
        ):
            continue
        line = _line_of(code, statement.start())
        if text.startswith("function"):
            raise InputError(
                f"{path}, line {line}: only MATPOWER's format 2, which returns one struct, is read."
            )
        if not target or not target[2]:
            raise InputError(
                f"{path}, line {line}: {text[:60]!r} is code, which is never run. "
                "If this is a MATPOWER case, write its data out with MATPOWER's savecase."
            )
        found[target[1]] = _matrix(text[target.end() :], f"{path}, line {{}}: {target[1]}", line)
    return found


def _without_comments(text: str) -> str:
    def replace(match: re.Match[str]) -> str:
        return {"'": "''", '"': "''", ".": "..."}.get(match[0][0], "")

    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    return _TEXT_OR_COMMENT.sub(replace, text).replace("...\n", _CONTINUED)


def _line_of(code: str, position: int) -> int:
    return 1 + code.count("\n", 0, position) + code.count(_CONTINUED, 0, position)


def _matrix(literal: str, where: str, line: int) -> np.ndarray:
    def fault(text: str) -> InputError:
        before, _, after = where.rpartition("{}")
        return InputError(f"{before}{line}{after} {text}.")

    if literal.startswith("[") != literal.endswith("]"):
        raise fault("is not a plain matrix, or lacks its closing bracket")
    rows: list[list[str]] = []
    for text_line in literal.removeprefix("[").removesuffix("]").split("\n"):
        for row in text_line.split(";"):
            if cells := row.replace(",", " ").split():
                if odd := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
                    raise fault(f"holds {odd[0]!r}, which is not a number")
                if rows and len(cells) != len(rows[0]):
                    raise fault(f"has a row of {len(cells)} values after rows of {len(rows[0])}")
                rows.append(cells)
        line += 1 + text_line.count(_CONTINUED)
    return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
