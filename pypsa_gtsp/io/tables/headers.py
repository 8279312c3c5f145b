"""Column names and units, however they are spelled."""

import re
import unicodedata
from collections.abc import Container

CURRENCY = (
    r"(?:(?:us|ca|au|nz|[acr])?\$|[€£¥₹]|currency|euros?|dollars?"
    r"|usd|eur|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|mxn|zar|sek|nok|dkk|pln|czk)"
)
_NOTE = re.compile(r"(.+?)\s*[(\[](.*?)[)\]]?\s*", re.DOTALL)
_SPELLINGS = {"mwhr": "mwh", "mwh/h": "mw", "hr": "h", "hour": "h", "mwh2": "mw2h", "mw2": "mw2h"}


def key(text: str) -> str:
    """Reduce a word to its letters and digits, in lower case."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold())


def split_note(header: str) -> tuple[str, str]:
    """Return the key of a header, and what follows it in brackets."""
    noted = _NOTE.fullmatch(header)
    return (key(noted[1]), noted[2].strip()) if noted else (key(header), "")


def is_remark(header: str) -> bool:
    """Whether a column is for people alone."""
    return header.startswith("#") or bool(re.fullmatch("(comment|note|remark|description)s?", key(header)))


def is_date_format(note: str) -> bool:
    """Whether the note after a header only describes how dates are written, as "YYYY-MM-DD" does."""
    return bool(re.fullmatch(r"(?i)[-/.:ymdhs ]*|date|incl.*", note))


def split_unit(header: str, known: Container[str]) -> tuple[str, str] | None:
    """Return a known key and its unit, from "Price ($/MWh)", "price_eur_per_mwh" and their like."""
    name, note = split_note(header)
    if key(header) in known:
        return key(header), "".join(re.findall("[%¢]", header))
    if note and name in known:
        return name, note
    for gap in reversed(list(re.finditer(r"[\s_,]+(?:in[\s_]+)?", header))):
        name, unit = key(header[: gap.start()]), header[gap.end() :]
        if name in known and re.fullmatch(
            rf"(?:[kmg]|{CURRENCY}|ct?/?|cents?/?|/|[kmg]wh?r?)+", _plain(unit)
        ):
            return name, unit
    return None


def is_unit(written: str, unit: str) -> bool:
    """Whether what is written beside a number says nothing other than `unit`, a unit of the schemas."""
    text = _plain(written)
    if not unit:
        return text in ("", "-", "%", "pu", "1")
    if unit.startswith("currency"):
        text, unit = re.sub(rf"^{CURRENCY}?/?", "", text), unit.removeprefix("currency").lstrip("/")
    return _SPELLINGS.get(text, text) in ("", "-", unit.lower())


def wrong_unit(written: str, unit: str) -> str:
    return f"is in {written!r}, but must be " + (f"in {unit}" if unit.strip("-") else "a plain number")


def _plain(unit: str) -> str:
    text = re.sub(r"(?:^|[\s_])per[\s_]", "/", unicodedata.normalize("NFKC", unit).casefold())
    return re.sub(r"[\s_^*·.()\[\]]", "", text)
