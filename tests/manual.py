"""Run a page's Python blocks. `python -m tests.manual PAGE...` writes what each prints into the page."""

import contextlib
import io
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import pandas as pd

OUTPUT = '```text title="Output"'
BLOCK = re.compile(rf"^(```python\n(.*?)^```\n)(?:\n{OUTPUT}\n.*?^```\n)?", re.MULTILINE | re.DOTALL)


def with_outputs(page):
    """The page's text, with what each block prints now. The blocks share their names."""
    namespace = {"__name__": "__main__"}

    def run(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(match[2], page.name, "exec"), namespace)
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return match[1] + (f"\n{OUTPUT}\n{lines}```\n" if lines else "")

    mpl.use("agg")
    with pd.option_context("display.width", 110, "display.max_columns", 20):
        return BLOCK.sub(run, page.read_text(encoding="utf-8"))


def words(text):
    """A solver may give a zero either sign, which also shifts the columns of a table."""
    return [
        re.sub(r"-(0\.0*)(?!\d)", r"\1", line).replace("[", "[ ").replace("]", " ]").split()
        for line in text.splitlines()
    ]


if __name__ == "__main__":
    for page in (Path(name).resolve() for name in sys.argv[1:]):
        with TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page), encoding="utf-8")
