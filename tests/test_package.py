import ast
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from pypsa_gtsp.cli import main

ROOT = Path(__file__).parents[1]

# A module may import from its own package, and from the layers below its own.
LAYERS = [
    {"errors", "arrays"},
    {"_internals", "progress", "grid"},
    {"components", "on_disk"},
    {"market"},
    {"security", "io"},
    {"solve"},
    {"model"},
    {"settlement"},
    {"clearing"},
    {"studies", "auctions", "explanations", "plot", "examples"},
    {"zonal"},
    {"reporting", "capability"},
    {"accessor", "cli"},
]


def test_imports_run_one_way():
    layer = {part: height for height, parts in enumerate(LAYERS) for part in parts}
    upward = []
    for file in (ROOT / "pypsa_gtsp").rglob("*.py"):
        own = file.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))) if own != "__init__" else ():
            if isinstance(node, ast.ImportFrom) and (path := node.module.split("."))[0] == "pypsa_gtsp":
                parts = path[1:2] or [alias.name for alias in node.names]
                upward += [(file.name, part) for part in parts if part != own and layer[part] >= layer[own]]
    assert upward == []


def test_no_two_public_classes_share_a_name():
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in (ROOT / "pypsa_gtsp").rglob("*.py"))
    counts = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1 and not name.startswith("_")] == []


@pytest.mark.thorough
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index", "--no-build-isolation")
    run(*pip, "wheel", *offline, ROOT)
    run(*pip, "install", *offline, "--target", "site", *tmp_path.glob("*.whl"))
    assert (tmp_path / "site" / "pypsa_gtsp" / "py.typed").exists()
    assert "8,606.59" in run(sys.executable, "site/bin/pypsa-gtsp", "demo", "--out", "out")
    assert (tmp_path / "out" / "report.html").exists()


def test_help_lists_the_commands(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert {"demo", "clear", "check-ac", "ftr"} <= set(re.findall(r"[\w-]+", capsys.readouterr().out))
