"""An MkDocs hook that writes the tables of components and results from their schemas."""

from __future__ import annotations

from typing import Any

from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.schema import Attribute
from pypsa_gtsp.components.values import Choice
from pypsa_gtsp.settlement import GROUPS


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("<!-- kinds -->", _kinds()).replace("<!-- groups -->", _groups())


def _kinds() -> str:
    sections = []
    for kind in KINDS.values():
        rows = [_attribute(attribute) for attribute in kind.attributes.values()]
        table = _table(["attribute", "type", "unit", "default", "description"], rows)
        sections += [f"### {kind.name}", kind.description, table]
    return "\n\n".join(sections)


def _attribute(attribute: Attribute) -> list[str]:
    value_type = attribute.type
    options = (
        " / ".join(f"`{option}`" for option in value_type.options) if isinstance(value_type, Choice) else ""
    )
    default = (
        "required" if attribute.required else "" if attribute.default is None else f"`{attribute.default!r}`"
    )
    default = f"required with `{attribute.required_with}`" if attribute.required_with else default
    name = f"`{attribute.name}`" + ("&nbsp;~" if attribute.varying else "")
    return [name, options or value_type.label, attribute.unit, default, attribute.description]


def _groups() -> str:
    sections = []
    for name, group in GROUPS.items():
        rows = [[f"`{variable}`", units, meaning] for variable, (units, meaning) in group.variables.items()]
        labels = ", ".join(f"`{label}`" for label in group.labels)
        sections.append(f"### {name}\n\n{_table(['variable', 'units', 'meaning'], rows)}")
        sections += [f"Coordinates of `name`: {labels}."] if labels else []
    return "\n\n".join(sections)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
