"""Read a cell that names a class of hours, in a market's words or in ours."""

import re

from pypsa_gtsp.components.hour_classes import NAMED, TimeOfUse
from pypsa_gtsp.components.operators import COMMON_CLASSES, OPERATORS, Operator
from pypsa_gtsp.errors import warn
from pypsa_gtsp.io.tables.headers import key

_BY_MARKET = {key(word) for operator in OPERATORS.values() for word in operator.classes}
_ANYWHERE = {key(word): hours for word, hours in (COMMON_CLASSES | {name: name for name in NAMED}).items()}


def read_class(text: str, operator: Operator | None) -> str:
    word = key(text)
    if word not in _BY_MARKET or (operator is None and word in _ANYWHERE):
        return _ANYWHERE.get(word) or TimeOfUse().parse(text)
    advice = "write the days and hours ending, as in 'Mon-Fri HE7-22'"
    if operator is None:
        raise ValueError(
            f"means different hours in different markets. Name it with market= (--market), or {advice}"
        )
    hours = {key(each): hours for each, hours in operator.classes.items()}.get(word)
    if text in NAMED:
        # Our own tables spell it so, and must read back unchanged.
        if hours != text:
            warn(f"The class {text!r} is read as {NAMED[text]!r}, which is not {operator.name}'s meaning.")
        return text
    if hours is None:
        raise ValueError(f"is not a known time-of-use class of {operator.name}. Instead, {advice}")
    return hours


def is_class_word(text: str) -> bool:
    """Whether a cell can hardly be anything but a class."""
    is_word = key(text) in {*_BY_MARKET, *_ANYWHERE} - {"on", "off", "all"}
    return is_word or bool(re.search(r"(?i)\bHE ?\d+ ?-|^[1-7]x(8|16|24)$", text))
