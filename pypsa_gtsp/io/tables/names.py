"""Keep names as they are, through what spreadsheets do to them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Container, Iterable

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)")
_WHOLE = re.compile(r"(0|[1-9]\d*)[.,]0{1,2}")
_FRACTION = re.compile(r"\d+[.,]\d*[1-9]\d*")
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.]*$))")


def name_reader(neighbours: Iterable[str], known: Container[str] = ()) -> Callable[[str], str]:
    """Return what undoes the harm that saving does to a name, unless the name is `known` as it stands.

    7.0 is 7, except among names such as 7.1.
    """
    are_whole = not any(_FRACTION.fullmatch(text) for text in neighbours)

    def read(text: str) -> str:
        if text in known:
            return text
        if text.startswith("'") and guarded(text[1:], exact=True) == text:
            return text[1:]
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise ValueError("is a spreadsheet's error value")
        if (whole := _WHOLE.fullmatch(text)) and (are_whole or whole[1] in known):
            return whole[1]
        return unicodedata.normalize("NFC", text).replace("\xa0", " ")

    return read


def guarded(name: str, exact: bool = False) -> str:
    """Put ' before a name that a spreadsheet would run or, if `exact`, that reading would change."""
    bare = name.lstrip("'")
    is_changed = _WHOLE.fullmatch(bare) or _SPREADSHEET_ERROR.fullmatch(bare) or bare[:1].isspace()
    is_changed = is_changed or "\xa0" in bare or not unicodedata.is_normalized("NFC", bare)
    return f"'{name}" if _FORMULA.match(bare) or (exact and is_changed) else name
