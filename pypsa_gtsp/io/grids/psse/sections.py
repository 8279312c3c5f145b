"""Find the sections of a RAW file, and the records of each.

PSS/E knows a section by its place. powerio knows it by the comment before it, and without one it reads
no further and says nothing. It also drops some identifiers, and the devices that it has no model of.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import Any

from pypsa_gtsp.io.grids.building import LineError

Record = dict[str, Any]

_REVISIONS = (30, 31, 32, 33, 34, 35)
# powerio reads no revision before 32, and gives missing fields their defaults only from 33 on.
_UPDATED_REVISION = 33
_FIELD = re.compile(r"""\s*+('[^']*+'|"[^"]*+"|[^\s,/]++|(?=,))\s*+,?""")
_PAIRED_QUOTES = re.compile(r"""(?:'[^']*+'|"[^"]*+"|[^'"/]++)*+(?:/|$)""")
# A minus on a line's second bus marks the metered end.
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-")
# powerio would take this angle, at the start of a table's further line, for the end of the section.
_ZERO_ANGLE = re.compile(r"^\s*0(?=[\s,])")
_SUBSTATION_MARKS = (
    "0 / END OF SUBSTATION NODE DATA, BEGIN SUBSTATION SWITCHING DEVICE DATA",
    "0 / END OF SUBSTATION SWITCHING DEVICE DATA, BEGIN SUBSTATION TERMINAL DATA",
    "0 / END OF SUBSTATION TERMINAL DATA",
)


@dataclass(frozen=True)
class _Section:
    table: str
    """Its name in RAWX."""
    title: str
    fields: tuple[str, ...] = ()
    """For each line of a record, the first fields, where they are needed here."""
    for_powerio: bool = False
    since: int = 0
    other_title: str = ""


_CONVERTER = "ibus{0} type{0} mode{0} dcset{0} acset{0} aloss{0} bloss{0} minloss{0}"
_SECTIONS = (
    _Section("general", "SYSTEM-WIDE", since=34),
    _Section("bus", "BUS", for_powerio=True),
    _Section("load", "LOAD", ("ibus loadid",), True),
    _Section("fixshunt", "FIXED SHUNT", ("ibus shntid stat gl bl",), True, 31, "FIXED BUS SHUNT"),
    _Section("generator", "GENERATOR", ("ibus machid" + " -" * 14 + " pt pb",), True),
    _Section("acline", "BRANCH", ("ibus jbus ckt - xpu bpu",), True, other_title="NON-TRANSFORMER BRANCH"),
    _Section("sysswd", "SYSTEM SWITCHING DEVICE", ("ibus jbus ckt",), True, since=34),
    _Section(
        "transformer",
        "TRANSFORMER",
        ("ibus jbus kbus ckt" + " -" * 17 + " zcod",),
        True,
    ),
    _Section("area", "AREA"),
    _Section("twotermdc", "TWO-TERMINAL DC", for_powerio=True),
    _Section(
        "vscdc",
        "VSC DC LINE",
        ("name mdc rdc", _CONVERTER.format(1), _CONVERTER.format(2)),
        other_title="VOLTAGE SOURCE CONVERTER",
    ),
    _Section("impcor", "IMPEDANCE CORRECTION", for_powerio=True),
    _Section("ntermdc", "MULTI-TERMINAL DC", ("name nconv ndcbs ndcln mdc",)),
    _Section("msline", "MULTI-SECTION LINE"),
    _Section("zone", "ZONE"),
    _Section("iatransfer", "INTER-AREA TRANSFER"),
    _Section("owner", "OWNER"),
    _Section("facts", "FACTS DEVICE", ("name ibus jbus mode",), other_title="FACTS CONTROL DEVICE"),
    _Section("swshunt", "SWITCHED SHUNT", ("ibus - - stat - - - - - binit",)),
    _Section("gne", "GNE DEVICE", ("name",), since=32, other_title="GNE"),
    _Section("indmach", "INDUCTION MACHINE", ("ibus imid stat",), since=33),
    _Section("sub", "SUBSTATION", for_powerio=True, since=34),
)
_SINCE_35 = {
    "generator": "ibus machid" + " -" * 15 + " pt pb",
    "swshunt": "ibus - - - stat - - - - - - binit",
}
_BEFORE_32 = {"swshunt": "ibus - - - - - - binit"}
# In revision 30, a bus holds its own fixed shunt.
_BUS_OF_30 = ("ibus", "name", "baskv", "ide", "gl", "bl", "area", "zone", "vm", "va", "owner")
_BUS_SINCE_31 = ("ibus", "name", "baskv", "ide", "area", "zone", "owner", "vm", "va")
_BUS_DEFAULTS = {"name": "''", "baskv": "0", "gl": "0", "bl": "0", "va": "0"}
_LINE_FIELDS_TO_STATUS = 14
TABLES = tuple(section.table for section in _SECTIONS)


@dataclass
class Sections:
    text: str
    """What powerio is to read."""
    tables: dict[str, list[Record]] = field(default_factory=dict)
    """Records by the names of RAWX. A field that is left to its default is missing."""


def split_raw(text: str) -> Sections:
    numbered = [pair for pair in enumerate(text.split("\n"), 1) if not pair[1].lstrip().startswith("@!")]
    head = [line for _, line in numbered[:3]]
    lines = [pair for pair in numbered[3:] if _fields(pair[1], 1)]
    revision = _revision(head[0] if head else "")
    sections = _sections_of(revision)
    at, tables = 0, dict[str, list[Record]]()
    bodies: dict[str, list[str]] = {section.table: [] for section in sections}
    starts_with_a_bus = lines and re.match(r"\s*[1-9]", lines[0][1])
    place = int(sections[0].table == "general" and bool(starts_with_a_bus))
    while at < len(lines) and not _is_quit(lines[at][1]):
        if place == len(sections):
            if _fields(lines[at][1], 1) != ["0"]:
                raise LineError(lines[at][0], "there is data after the last section")
            at += 1
        elif _ends(sections[place], lines[at][1]):
            if revision == 30 and "BEGIN FIXED" in lines[at][1].upper():
                raise LineError(lines[at][0], "the file states revision 30, which has no fixed shunt data")
            place, at = _next_place(sections, place, lines[at][1]), at + 1
        else:
            section = sections[place]
            try:
                length, extra = _extent(section, lines, at)
            except (ValueError, IndexError, OverflowError):
                raise LineError(lines[at][0], f"is not a record of {section.title} data") from None
            record = [line for _, line in lines[at : at + length]]
            if len(record) < length:
                raise LineError(lines[at][0], f"the file ends within this record of {section.title} data")
            if section.for_powerio and not all(map(_PAIRED_QUOTES.match, record)):
                raise LineError(lines[at][0], "this record has a quote that is not closed")
            bodies[section.table] += record
            tables.setdefault(section.table, []).append(_named(section, record) | extra)
            at += length
    if at == len(lines) and place < len(sections):
        is_early = place <= [section.table for section in sections].index("transformer")
        if is_early or bodies[sections[place].table]:
            raise ValueError(f"is cut short: it ends within its {sections[place].title} data, with no Q")
    if revision == 30:
        _update_revision_30(bodies, tables)
    if revision < 32:
        base_mva = _fields(head[0], 2)[1] or 100
        head[0], sections = f"0, {base_mva}, {_UPDATED_REVISION}", _sections_of(_UPDATED_REVISION)
    return Sections(_for_powerio(head, sections, bodies), tables)


def _sections_of(revision: int) -> list[_Section]:
    changed = _SINCE_35 if revision >= 35 else _BEFORE_32 if revision < 32 else {}
    sections = [
        replace(section, fields=(changed[section.table],)) if section.table in changed else section
        for section in _SECTIONS
        if section.since <= revision
    ]
    if revision == 30:
        order = [section.table for section in sections]
        sections.insert(order.index("impcor"), sections.pop(order.index("swshunt")))
    return sections


def _update_revision_30(bodies: dict[str, list[str]], tables: dict[str, list[Record]]) -> None:
    """Rewrite the buses and lines as later revisions have them."""
    for row, line in enumerate(bodies["bus"]):
        stated = {name: text for name, text in zip(_BUS_OF_30, _written_fields(line), strict=False) if text}
        bus = dict.fromkeys(_BUS_OF_30, "1") | _BUS_DEFAULTS | stated
        bodies["bus"][row] = ",".join(bus[name] for name in _BUS_SINCE_31)
        tables.setdefault("fixshunt", []).append({name: bus[name] for name in ("ibus", "gl", "bl")})
    # Later revisions have a new field after the status, and nothing beyond it is needed.
    bodies["acline"] = [
        ",".join(islice(_written_fields(line), _LINE_FIELDS_TO_STATUS)) for line in bodies["acline"]
    ]


def _for_powerio(head: list[str], sections: list[_Section], bodies: dict[str, list[str]]) -> str:
    bodies["acline"] = [_METERED_END.sub(r"\1", line) for line in bodies["acline"]]
    bodies["impcor"] = [_ZERO_ANGLE.sub("0.0", line) for line in bodies["impcor"]]
    marks = cycle(_SUBSTATION_MARKS)
    bodies["sub"] = [next(marks) if _fields(line, 1) == ["0"] else line for line in bodies.get("sub", ())]
    lines = list(head)
    for section, following in zip(sections, [*sections[1:], None], strict=True):
        lines += bodies.get(section.table, []) if section.for_powerio else []
        lines.append(
            f"0 / END OF {section.title} DATA" + (f", BEGIN {following.title} DATA" if following else "")
        )
    return "\n".join([*lines, "Q", ""])


def _written_fields(line: str) -> Iterator[str]:
    at = 0
    while match := _FIELD.match(line, at):
        at = match.end()
        yield match[1]


def _fields(line: str, most: int | None = None) -> list[str]:
    return [text.strip("'\"").strip() for text in islice(_written_fields(line), most)]


def _revision(line: str) -> int:
    change, _, revision = [*_fields(line, 3), "", "", ""][:3]
    # Up to revision 30, PSS/E states it only in a comment. A later one without the field is unclear.
    if not revision and (comment := re.search(r"(?i)/\s*PSS\S{0,4}E-([12]\d|30)\b", line)):
        revision = comment[1]
    if revision.removesuffix(".0") not in map(str, _REVISIONS):
        stated = f"the revision {revision[:20]!r}" if revision else "no revision"
        raise ValueError(
            f"its first line states {stated}, but RAW files of revisions 30 to 35 are read. Save the case "
            "from PSS/E in one of those. If it is in one, start the file as in '0, 100.0, 33'"
        )
    require_whole_case(change)
    return int(float(revision))


def require_whole_case(change_code: object) -> None:
    if str(change_code) == "1":
        raise ValueError("holds changes to another case (IC is 1), and not a whole one")


def _is_quit(line: str) -> bool:
    return line.split("/")[0].strip().upper() == "Q"


def _ends(section: _Section, line: str) -> bool:
    first, second = [*_fields(line, 2), ""][:2]
    # A table of corrections may go on, in a new line, at an angle of 0.
    goes_on = section.table == "impcor" and re.match(r"[-+.\d]", second)
    return first == "0" and not goes_on and not line.lstrip().startswith(("'", '"'))


def _next_place(sections: list[_Section], place: int, line: str) -> int:
    """Some programs leave empty sections out, and then only the comment tells which is next."""
    title = re.search(r"BEGIN (.+) DATA", line[:200].upper())
    named = [k for k, each in enumerate(sections) if title and title[1] in (each.title, each.other_title)]
    return named[0] if named else place + 1


def _extent(section: _Section, lines: list[tuple[int, str]], at: int) -> tuple[int, Record]:
    """The number of lines in the record that starts here, and the fields that have no fixed place."""
    line = lines[at][1]
    match section.table:
        case "transformer":
            return 5 if int(_fields(line, 3)[2] or 0) else 4, {}
        case "twotermdc" | "vscdc":
            return 3, {}
        case "ntermdc":
            return 1 + sum(abs(int(count)) for count in _fields(line, 4)[1:]), {}
        case "gne":
            fields = _fields(line)
            counts = 3 + abs(int(fields[2]))
            values = sum(math.ceil(abs(int(count)) / 10) for count in fields[counts : counts + 3])
            status = fields[counts + 3 :]
            return 1 + (not status) + values, {"stat": (status or _fields(lines[at + 1][1]))[0]}
        case "sub":
            # Its nodes, its switches and its terminals each end with a 0.
            ends = (k for k in range(at, len(lines)) if _ends(section, lines[k][1]))
            return list(islice(ends, 3))[2] + 1 - at, {}
    return 1, {}


def _named(section: _Section, record: list[str]) -> Record:
    return {
        name: value
        for names, line in zip(map(str.split, section.fields), record, strict=False)
        for name, value in zip(names, _fields(line, len(names)), strict=False)
        if value
    }
