"""Tables of time series, wide or long, for the attributes that may vary."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd

from pypsa_gtsp.components.values import OnOffOrFree
from pypsa_gtsp.errors import InputError, listing, suggestion
from pypsa_gtsp.io.tables.attributes import NAME, Vocabulary
from pypsa_gtsp.io.tables.finding import Sought, find_table
from pypsa_gtsp.io.tables.headers import is_remark, key, split_note
from pypsa_gtsp.io.tables.margins import without_margins
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Column, Dialect, Table
from pypsa_gtsp.io.tables.text import FilePath
from pypsa_gtsp.io.tables.timeline import OWN_STAMP, Timeline, time_positions

SeriesFiles = FilePath | Sequence[FilePath] | Mapping[str, FilePath]
ByScenario = dict[str | None, dict[str, dict[str, np.ndarray]]]
"""Values by scenario, attribute and name, each over the snapshots."""

_LABELS = ("period", "scenario", "attribute")
_VALUE = "value"


@dataclass(frozen=True)
class SeriesReader:
    """Reads series for the components `names`, on the snapshots and scenarios of a network."""

    words: Vocabulary
    names: pd.Index
    snapshots: pd.Index
    scenarios: list[str | None]

    def read(self, files: SeriesFiles, dialect: Dialect) -> ByScenario:
        sources: list[tuple[str | None, FilePath]]
        if isinstance(files, Mapping):
            sources = [(self._varying(attribute), path) for attribute, path in files.items()]
        else:
            sources = [(None, path) for path in ([files] if isinstance(files, str | PathLike) else files)]
        found: ByScenario = {scenario: {} for scenario in self.scenarios}
        for attribute, path in sources:
            kind = self.words.kind.list_name
            titles = [attribute, f"{kind} {attribute}"] if attribute else ["series", f"{kind} series"]
            sought = Sought("a column of times, such as 'snapshot'", self._score, titles)
            self._collect(find_table(path, sought, replace(dialect, sheet=None)), attribute, found)
        given = [{(key, name) for key in each for name in each[key]} for each in found.values()]
        if partial := set.union(*given) - set.intersection(*given):
            lacking = listing(f"the {key} of {name!r}" for key, name in sorted(partial))
            raise InputError(f"{listing(path for _, path in sources)}: only some scenarios have {lacking}.")
        return found

    def _varying(self, text: str) -> str:
        varying = [name for name, attribute in self.words.kind.attributes.items() if attribute.varying]
        field, note = self.words.field(text) or (text, "")
        if field not in varying:
            raise InputError(
                f"{text!r} is not among the attributes of {self.words.kind.name} that may vary "
                f"({', '.join(varying) or 'none'}).{suggestion(text, varying)}"
            )
        if fault := self.words.check_note(field, note):
            raise InputError(f"{text!r} {fault}.")
        return field

    def _score(self, header: list[str]) -> float:
        times = time_positions(header)
        known = sum(cell in self.names or self.words.field(cell) is not None for cell in header)
        return len(times) and known + (1 if header[times[0]] else 0.5)

    def _collect(self, table: Table, attribute: str | None, found: ByScenario) -> None:
        times = time_positions(table.header)
        table, units = without_margins(table, times[0], self.snapshots.get_level_values(-1))
        labels, holders = {}, []
        for column in table.columns:
            field = (self.words.field(column.header) or (key(column.header),))[0]
            if column.position in times or (is_remark(column.header) and column.header not in self.names):
                continue
            if field in (NAME, *_LABELS) and field not in labels and column.header not in self.names:
                labels[field] = column
                table.require_filled(column)
            elif column.header or (column.position and column.filled.any()):
                holders.append(column)
        if not holders:
            raise table.error("has no column of values")
        at = self._snapshot_of_rows(table, [table.at(position) for position in times], labels)
        meanings = [self._meaning(table, column, labels, attribute) for column in holders]
        numerals, groups = Numerals(table, holders), list(self._groups(table, labels))
        for column, (own_name, own_attribute, note) in zip(holders, meanings, strict=True):
            unit = self.words.units[own_attribute] if own_attribute else "-"
            values = numerals.column(column, unit)
            for label, rows in groups:
                name, varying = own_name or label[NAME], own_attribute or label["attribute"]
                for written in (note, units.get(column.position, "")):
                    if fault := self.words.check_note(varying, written):
                        raise table.error(fault, column)
                # A long table leaves empty what does not vary for a component.
                if len(groups) > 1 and np.isnan(values[rows]).all():
                    continue
                series = self._on_snapshots(table, column, varying, name, rows, at, values)
                for scenario in [label["scenario"]] if "scenario" in label else self.scenarios:
                    if found[scenario].setdefault(varying, {}).setdefault(name, series) is not series:
                        raise table.error(f"gives the {varying} of {name!r} a second time", column)
        table.raise_any()

    def _meaning(
        self, table: Table, column: Column, labels: dict[str, Column], attribute: str | None
    ) -> tuple[str | None, str | None, str]:
        """Return the name and attribute of a column's values, where no label gives them, and their unit."""
        header, stated = column.header, attribute is not None or "attribute" in labels
        try:
            if NAME not in labels:
                name, own, note = self._wide_meaning(header)
            elif split_note(header)[0] == _VALUE:
                name, own, note = None, None, split_note(header)[1]
            else:
                name, own, note = None, self._varying(header), ""
        except ValueError as error:
            raise table.error(str(error), column) from None
        if own is None and not stated:
            raise table.error(
                "does not say which attribute it holds. Write headers such as 'T1 mw', add a column "
                "'attribute', or name it with the file, as in series={'mw': path}",
                column,
            )
        if own and ("attribute" in labels or attribute not in (None, own)):
            raise table.error(
                f"holds {own}, but is given for {attribute or 'the attribute of each row'}", column
            )
        return name, None if "attribute" in labels else own or attribute, note

    def _wide_meaning(self, header: str) -> tuple[str, str | None, str]:
        read = name_reader([], self.names)
        if read(header) in self.names:
            return read(header), None, ""
        for gap in re.finditer(r"[\s._:/|-]+|(?=[(\[])", header):
            before, after = header[: gap.start()], header[gap.end() :]
            for name, rest in ((read(before), after), (read(after), before)):
                if name in self.names and rest.startswith(("(", "[")):
                    return name, None, rest.strip("()[]")
                if name in self.names and self.words.field(rest):
                    return name, self._varying(rest), ""
        raise ValueError(self._unknown(header))

    def _unknown(self, name: str) -> str:
        return f"is not a {self.words.kind.name} of the table.{suggestion(name, self.names)}"

    def _groups(self, table: Table, labels: dict[str, Column]) -> Iterator[tuple[dict[str, str], np.ndarray]]:
        """Yield the labels and the rows of each series in a column."""
        read = name_reader([], self.names)

        def name(text: str) -> str:
            if read(text) not in self.names:
                raise ValueError(self._unknown(text))
            return read(text)

        def scenario(text: str) -> str:
            if text not in self.scenarios:
                raise ValueError("is not a scenario of the network")
            return text

        parsers = {NAME: name, "scenario": scenario, "attribute": self._varying}
        keys = {label: table.parse(labels[label], parsers[label]) for label in parsers if label in labels}
        table.raise_any()
        frame = pd.DataFrame(keys | {"all": np.zeros(len(table.rows))})
        for rows in frame.groupby(list(frame), sort=False).indices.values():
            yield {label: values[rows[0]] for label, values in keys.items()}, rows

    def _snapshot_of_rows(self, table: Table, columns: list[Column], labels: dict[str, Column]) -> np.ndarray:
        """Return each row's position among the snapshots, or -1."""
        steps, period = self.snapshots.get_level_values(-1), labels.get("period")
        if isinstance(steps, pd.DatetimeIndex):
            timeline = Timeline.of(table, columns)
            if (zone := table.dialect.zone) and not timeline.is_utc and key(columns[0].header) != OWN_STAMP:
                codes = np.c_[np.zeros(len(table.rows)), *(label.codes for label in labels.values())]
                timeline = timeline.in_utc(
                    table, zone, None, np.unique(codes, axis=0, return_inverse=True)[1].ravel()
                )
            written = pd.DatetimeIndex(timeline.times[timeline.codes])
        else:
            table.require_filled(columns[0])
            steps = steps.map(str)
            written = pd.Index(table.names(columns[0], steps))
        if self.snapshots.nlevels == 1:
            return steps.get_indexer(written)
        if period is None:
            raise table.error("needs a column 'period', because the network has investment periods")
        periods = self.snapshots.get_level_values(0).map(str)
        wanted = pd.MultiIndex.from_arrays([periods, steps])
        return wanted.get_indexer(pd.MultiIndex.from_arrays([table.names(period), written]))

    def _on_snapshots(
        self,
        table: Table,
        column: Column,
        attribute: str,
        name: str,
        rows: np.ndarray,
        at: np.ndarray,
        values: np.ndarray,
    ) -> np.ndarray:
        what = f"{attribute} of {name!r}"
        may_be_empty = isinstance(self.words.kind.attributes[attribute].type, OnOffOrFree)
        rows = rows[at[rows] >= 0]
        counts = np.bincount(at[rows], minlength=len(self.snapshots))
        faulty = {
            "repeats a snapshot": counts[at[rows]] > 1,
            "is empty": ~column.filled[rows] & (not may_be_empty),
        }
        for cause, mask in faulty.items():
            if mask.any():
                table.faults.append(table.message(table.rows[rows[mask]], column, f"the {what} {cause}"))
        if not counts.all():
            missed = listing(self.snapshots[counts == 0], 5)
            table.faults.append(f"{table.source}: the {what} misses the snapshots {missed}.")
        series = np.full(len(self.snapshots), np.nan)
        series[at[rows]] = values[rows]
        return series
