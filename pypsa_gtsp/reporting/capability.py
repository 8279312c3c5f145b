"""What a transfer capability shows."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.reporting.sections import Opening, Section, amount, frame_labels, largest_of


def of_capability(result: xr.Dataset, most_rows: int) -> Opening:
    frames = [dim for dim in result.mw.dims if dim != "source"]
    least = result.isel(result.mw.argmin(frames)) if frames else result
    has_several = result.mw.size > least.mw.size
    if "source" in result.dims:
        return _by_source(least, has_several, most_rows)
    path = f"{result.source.item()} to {result.sink.item()}"
    limit = (
        f"The limit is {least.constraint.item()}." if least.constraint.item() else _why_none(least.mw.item())
    )
    size = _mw(least.mw.item()) + " MW" * bool(np.isfinite(least.mw))
    finding = f"The {'least ' * has_several}capability is {size}."
    rows = np.sort(np.argsort(result.mw.to_numpy().ravel(), kind="stable")[:most_rows])
    note = f"The {len(rows)} lowest of {result.mw.size:,}." if result.mw.size > len(rows) else ""
    labels = {"Snapshot": frame_labels(result.mw)[rows]} if frames else {}
    table = Section("Capability by snapshot", _cells(labels, result, rows), len(labels) + 1, note)
    return Opening([f"{finding} {limit}"], [table], title=f"Transfer capability from {path}")


def _by_source(least: xr.Dataset, has_several: bool, most_rows: int) -> Opening:
    mw = least.mw.to_numpy()
    finding = f"{(mw > 0).sum():,} of {len(mw):,} sources can send more{' in every snapshot' * has_several}."
    rows = np.argsort(-mw, kind="stable")[:most_rows]
    cells = _cells({"Source": least.source.to_numpy()[rows]}, least, rows)
    title = f"{'Least capability' if has_several else 'Capability'} by source"
    limits = (
        least.mw.to_series()
        .groupby(least.constraint.to_numpy())
        .agg(["size", "min"])
        .drop("", errors="ignore")
    )
    common = limits.sort_values(["size", "min"], ascending=[False, True])[:most_rows]
    counts = {
        "Constraint": common.index,
        "Sources": [f"{size:,}" for size in common["size"]],
        "Lowest capability (MW)": list(map(_mw, common["min"])),
    }
    tables = [
        Section(title, cells, 2, largest_of(len(rows), len(mw))),
        Section(
            "Limits that hold back most sources",
            pd.DataFrame(counts),
            1,
            largest_of(len(common), len(limits)),
        ),
    ]
    return Opening([finding], tables, title=f"Transfer capability to {least.sink.item()}")


def _cells(labels: dict[str, np.ndarray], result: xr.Dataset, rows: np.ndarray) -> pd.DataFrame:
    mw, constraint, factor = (
        result[name].to_numpy().ravel()[rows] for name in ("mw", "constraint", "shift_factor")
    )
    return pd.DataFrame(
        {
            **labels,
            "Constraint": [text or _why_none(each) for text, each in zip(constraint, mw, strict=True)],
            "Capability (MW)": list(map(_mw, mw)),
            "Shift factor": ["" if np.isnan(each) else f"{each:z.3f}" for each in factor],
        }
    )


def _mw(value: float) -> str:
    return "unlimited" if np.isinf(value) else amount(value)


def _why_none(mw: float) -> str:
    return (
        "No limit restricts the transfer."
        if np.isinf(mw)
        else "The source and the sink are in different islands."
    )
