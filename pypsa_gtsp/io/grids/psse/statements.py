"""What PSS/E's contingency, monitored-element and subsystem files share: lines of words, in blocks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pypsa_gtsp.errors import raise_faults, require_flag, warn
from pypsa_gtsp.io.grids.building import read_grid_text

_WORD = re.compile(r"""'[^']*'|"[^"]*"|/.*|[^\s,/]+""")
_MOST_FAULTS = 20
_SKIP_IT = "To leave its entry out, give skip_unsupported=True (--skip-unsupported)"
# A word as it stands in `Statement.text`.
VALUE = r"""('[^']*'|"[^"]*"|\S+)"""


class Unsupported(ValueError):
    """A statement that the market has no counterpart for, as against one that is wrong."""

    def __init__(self, reason: str = "this statement cannot be represented") -> None:
        super().__init__(reason)


@dataclass(frozen=True)
class Statement:
    line: int
    words: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.words)

    def match(self, pattern: str) -> list[str] | None:
        """The pattern's groups without their quotes, and "" for one that is absent."""
        found = re.fullmatch(pattern, self.text, re.IGNORECASE)
        return found and [unquoted(group) for group in found.groups("")]

    def is_a(self, pattern: str) -> bool:
        return self.match(pattern) is not None


def unquoted(word: str) -> str:
    return word.strip("'\"").strip()


class Statements:
    """A file's statements, read once from the top. Its faults are gathered, so that one error names all."""

    def __init__(self, path: Path, encoding: str | None = None, skip_unsupported: bool = False) -> None:
        require_flag("skip_unsupported", skip_unsupported)
        self.path, self._faults = path, list[str]()
        self._skips, self._skipped = skip_unsupported, list[str]()
        lines = enumerate(read_grid_text(path, encoding).split("\n"), 1)
        words = ((k, [word for word in _WORD.findall(line) if word[0] != "/"]) for k, line in lines)
        self._rest = (Statement(k, line) for k, line in words if line and not _is_comment(line[0]))

    def block(self, opener: Statement) -> Iterator[Statement]:
        for statement in self._rest:
            if statement.is_a("END"):
                return
            yield statement
        self.fault(opener, "it has no END")

    def __iter__(self) -> Iterator[Statement]:
        """Yield the statements outside any block."""
        is_closed = False
        for statement in self._rest:
            if statement.is_a("END"):
                is_closed = True
            elif is_closed:
                self.fault(statement, "it comes after the END that closes the file. Remove one or the other")
                return
            elif not statement.is_a("ECHO"):
                yield statement

    def fault(self, statement: Statement, reason: object) -> None:
        self._faults.append(f"{self.path}, line {statement.line}: {statement.text[:100]}: {reason}.")

    @contextmanager
    def judging(self, statement: Statement) -> Iterator[None]:
        """Note a fault of one statement. If its entry is to be skipped, pass that on to `entry`."""
        try:
            yield
        except Unsupported as error:
            if self._skips:
                raise
            self.fault(statement, f"{error}. {_SKIP_IT}")
        except ValueError as error:
            self.fault(statement, str(error).rstrip("."))

    @contextmanager
    def entry(self, opener: Statement) -> Iterator[None]:
        """Judge what is read or skipped as a whole, such as a contingency."""
        try:
            with self.judging(opener):
                yield
        except Unsupported:
            self._skipped.append(f"{opener.text[:100]} (line {opener.line})")

    def raise_any(self) -> None:
        """Raise one error for all faults, or else give one warning for all that was skipped."""
        if (more := len(self._faults) - _MOST_FAULTS) > 0:
            self._faults[_MOST_FAULTS:] = [f"{self.path}: and {more} more."]
        raise_faults(self._faults)
        if self._skipped:
            warn(f"{self.path}: these unsupported entries are left out: {'; '.join(self._skipped)}.")


def _is_comment(first_word: str) -> bool:
    return first_word.upper() == "COM" or first_word.startswith(("!", "#", "@!"))
