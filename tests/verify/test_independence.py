"""`verify` shares only the inputs, the power flow and the result's names with the code that it checks."""

import ast
from pathlib import Path

import pypsa_gtsp

PACKAGE = Path(pypsa_gtsp.__file__).parent
FILES = [
    *(PACKAGE / "settlement" / "verify").glob("*.py"),
    *(PACKAGE / "zonal" / "verification").glob("*.py"),
    PACKAGE / "clearing" / "verification.py",
]
SHARED = (
    *("arrays", "errors", "components", "market", "security", "grid", "on_disk", "progress"),
    *("settlement.verify", "zonal.verification", "clearing.verification"),
    # These name a result's parts and read its options. None of them computes a figure.
    *("settlement.schema", "clearing.record.options_from", "zonal.reading.ZonalResult", "clearing.coupling"),
    *("settlement.tree.require_a_clearing", "settlement.tree.require_one_clearing"),
    *("settlement.alignment", "settlement.tree.is_real_time"),
)


def nodes():
    return [(file.name, node) for file in FILES for node in ast.walk(ast.parse(file.read_text("utf-8")))]


def test_verify_imports_no_formula_that_it_checks():
    imported = set()
    for file, node in nodes():
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), file
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {f"{prefix}{alias.name}." for alias in node.names}
    own = {name for name in imported if name.startswith("pypsa_gtsp.")}
    assert "pypsa_gtsp.grid.Topology." in own
    assert {
        name for name in own if not name.startswith(tuple(f"pypsa_gtsp.{each}." for each in SHARED))
    } == set()


def test_verify_draws_the_flow_based_domain_itself():
    uses = [(file, ast.unparse(node)) for file, node in nodes() if isinstance(node, ast.Attribute)]
    assert [(file, text) for file, text in uses if text.endswith(".domain")] == []
