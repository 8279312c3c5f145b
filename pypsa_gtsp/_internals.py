"""Every use of a private name of PyPSA or linopy, so that an upgrade has one place to check."""

import copy
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy.config import LinopySemanticsWarning
from linopy.constants import Result, Solution, Status
from linopy.matrices import MatrixAccessor
from pypsa.network.io import _ImporterCSV


def working_copy(n: pypsa.Network, positions: np.ndarray | slice = slice(None)) -> pypsa.Network:
    """Copy the inputs of the snapshots at `positions`, without any model or output series.

    `n.copy(snapshots=...)` will not do: it drops piecewise costs and refuses scenarios and
    solved networks. Seeding deepcopy's memo swaps parts out before they are copied.
    """
    weightings = n._snapshots_data.iloc[positions].copy()
    if isinstance(weightings.index, pd.MultiIndex):
        weightings.index = weightings.index.remove_unused_levels()
    swaps: dict[int, Any] = {id(n._snapshots_data): weightings}
    swaps |= {id(part): None for part in (n._model, n._optimize_window) if part is not None}
    blanks: dict[tuple[Any, ...], pd.DataFrame] = {}
    for component in n.components.values():
        outputs = output_attributes(component)
        for attribute, series in component.dynamic.items():
            if attribute in outputs or series.columns.empty:
                columns = series.columns
                if (like := (columns.dtype, *columns.names)) not in blanks:
                    blanks[like] = pd.DataFrame(index=weightings.index, columns=columns[:0], dtype=float)
                kept = blanks[like].copy(deep=False)
            elif series.index.equals(n.snapshots):
                kept = series.iloc[positions].set_axis(weightings.index)
            else:
                kept = series.reindex(weightings.index)
            swaps[id(series)] = kept
    work = copy.deepcopy(n, swaps)
    if work.has_periods:
        work._investment_periods_data = work._investment_periods_data.loc[work.periods]
    return work


def output_attributes(component: pypsa.Components) -> set[str]:
    defaults = component.defaults
    rows = zip(defaults.index.tolist(), defaults["status"].tolist(), strict=True)
    return {attribute for attribute, status in rows if status == "Output"}


def create_model_without_cycles(n: pypsa.Network, snapshots: pd.Index, **options: Any) -> linopy.Model:
    """Build PyPSA's model of everything but the voltage law, whose dense block is its slowest part."""
    n.cycle_matrix = lambda **_: pd.DataFrame()
    # The impedances are known already. Infinite ones would put NaN into the rows of losses.
    n.calculate_dependent_values = lambda: None
    for static in (n.c.lines.static, n.c.transformers.static):
        for column in ("x_pu_eff", "r_pu_eff"):
            static[column] = np.nan_to_num(static[column].to_numpy(float), posinf=0.0)
    try:
        n.optimize.create_model(snapshots, consistency_check=False, **options)
    except ValueError as error:
        # PyPSA builds its objective last, so the model is whole. A market may bring the only costs.
        if "Objective function could not be created" not in str(error):
            raise
    finally:
        del n.cycle_matrix, n.calculate_dependent_values
    return n.model


def new_row_labels(m: linopy.Model, shape: tuple[int, ...]) -> tuple[np.ndarray, tuple[int, int]]:
    """Reserve labels for some rows, and return them with their range."""
    start = m._cCounter
    m._cCounter += int(np.prod(shape))
    return m._allocate_labels(start, m._cCounter).reshape(shape), (start, m._cCounter)


def columns_alone(m: linopy.Model) -> Any:
    """Return `m.matrices` without the rows, which take most of its time."""
    return _ColumnsAlone(m)


class _ColumnsAlone(MatrixAccessor):
    def _build_cons(self) -> None:
        pass


def thaw(m: linopy.Model) -> None:
    """Make frozen constraints editable, and those that are added later too."""
    m._freeze_constraints = m._sparse = False
    m.constraints.data.update({name: rows.mutable() for name, rows in m.constraints.items()})


def stored_model(n: pypsa.Network) -> linopy.Model | None:
    """Return the network's model, without the warning that `n.model` logs where there is none."""
    return n._model


def model_snapshots(n: pypsa.Network) -> pd.Index:
    """Return the snapshots of the network's model, labelled as its variables label them."""
    return n.optimize._window.model_index


def modelled_snapshots(n: pypsa.Network) -> pd.Index:
    """Return the snapshots of the network's model, labelled as the network labels them."""
    return n.optimize._window.network_index


def weighs_periods(n: pypsa.Network) -> bool:
    """Whether the network's model was built with `multi_investment_periods`."""
    return bool(n._multi_invest)


def mark_solved(n: pypsa.Network, objective: float, constant: float, multi_invest: bool) -> None:
    """Record on `n` what `n.optimize` records. Any older model no longer matches the outputs."""
    n._objective, n._objective_constant, n._multi_invest = objective, constant, int(multi_invest)
    n._model = n._optimize_window = None


def attach_solution(m: linopy.Model, x: np.ndarray, duals: np.ndarray, objective: float) -> None:
    """Give a model a solution found elsewhere, from arrays indexed by its labels."""
    m.assign_result(Result(Status.from_termination_condition("optimal"), Solution(x, duals, objective)))


def read_csv_folder(folder: Path, mend: Callable[[str, pd.DataFrame], pd.DataFrame]) -> pypsa.Network:
    """Read a CSV folder as PyPSA does, but pass each static table, with its list name, through `mend`."""

    class Importer(_ImporterCSV):
        def get_static(self, list_name: str) -> pd.DataFrame | None:
            table = super().get_static(list_name)
            return None if table is None else mend(list_name, table)

    n = pypsa.Network()
    with Importer(folder, encoding=None, quotechar='"') as importer:
        n._import_from_importer(importer, basename=folder.name, skip_time=False)
    return n


def _shared(make: Callable[[], AbstractContextManager[Any]]) -> Callable[[], Any]:
    """Let the first thread to come enter a context, and the last to leave end it.

    Log levels and warning filters belong to the whole process, so threads that each saved and
    restored them would restore each other's changes.
    """
    lock, stack, inside = threading.Lock(), ExitStack(), 0

    @contextmanager
    def enter() -> Iterator[None]:
        nonlocal inside
        with lock:
            if not inside:
                stack.enter_context(make())
            inside += 1
        try:
            yield
        finally:
            with lock:
                inside -= 1
                if not inside:
                    stack.close()

    return enter


@contextmanager
def _quiet() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warning_filters_kept(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=LinopySemanticsWarning)
            warnings.filterwarnings("ignore", "pandas infers the `str` dtype", FutureWarning)
            warnings.filterwarnings("ignore", "Deleting a single level of a MultiIndex", FutureWarning)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


warning_filters_kept = _shared(warnings.catch_warnings)
"""Undo what the libraries' own `catch_warnings` leave behind when threads overlap."""

quiet = _shared(_quiet)
"""Hold back the logs of PyPSA and linopy, and their notices of coming releases."""


def release(m: linopy.Model) -> None:
    """Free a model's arrays now. Its parts refer to each other, so it would wait for a full collection."""
    for part in (m.variables, m.constraints):
        vars(part).clear()
    m._objective = None


def is_in_memory(values: xr.Variable) -> bool:
    return values._in_memory
