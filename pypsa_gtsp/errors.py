"""The errors that this package raises, and the wording that they share."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np


class InputError(ValueError):
    """An input is wrong. The message names the component, attribute and value."""


class InfeasibleError(RuntimeError):
    """No schedule meets every limit. The message names the snapshots and limits at fault."""


class SolverError(RuntimeError):
    """The solver ended with neither an optimum nor a proof of infeasibility."""


def warn(message: str) -> None:
    """Give a UserWarning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("pypsa_gtsp", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known word is close, and "" if none is."""
    by_lower_case = {str(candidate).lower(): candidate for candidate in known}
    close = get_close_matches(str(word).lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def sentence(text: str) -> str:
    """End a text with a full stop, unless it has one or ends with a question."""
    return text if text[-1] in ".?" else f"{text}."


def require_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Raise InputError unless `value` is one of `choices`."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        allowed = ", ".join(map(repr, known))
        raise InputError(f"{option} is {value!r}, but must be one of {allowed}.{suggestion(value, known)}")


def require_flag(option: str, value: object) -> None:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise InputError(f"{option} is {value!r}, but must be True or False.")


def raise_faults(faults: list[str], most: int = 20) -> None:
    """Raise one InputError that counts the faults and names the first `most`, if there is any."""
    if len(faults) == 1:
        raise InputError(faults[0])
    if faults:
        lines = faults[:most] + [f"and {len(faults) - most} more."] * (len(faults) > most)
        raise InputError(f"{len(faults)} problems:\n" + "\n".join(f"- {line}" for line in lines))
