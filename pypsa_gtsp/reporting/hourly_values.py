"""What a valuation or a substitution by snapshot shows."""

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.reporting.sections import Opening, Section, amount, amounts, frame_labels, largest_of

_VALUES = {"value": "Value", "lower_bound": "Lower bound", "upper_bound": "Upper bound"}
_BOTH = {
    "generation_value": "Generation value",
    "transfer_value": "Transfer value",
    "joint_value": "Joint value",
    "matching_generation_mw": "Matching generation (MW)",
    "matching_transfer_mw": "Matching transfer (MW)",
}


def of_valuation(result: xr.Dataset, most_rows: int) -> Opening:
    result = result if "mw" in result.dims else result.expand_dims("mw")
    sizes = {
        "Size (MW)": amounts(result["mw"].to_numpy()),
        "Snapshots with value": [
            f"{number:,}" for number in (result["value"] > 0).sum("snapshot").to_numpy()
        ],
        **{h: amounts(result[name].sum("snapshot", skipna=False).to_numpy()) for name, h in _VALUES.items()},
    }
    largest = result.sel(mw=result["mw"].max())
    columns = _VALUES | {"saturation_mw": "Saturation (MW)"}
    title = f"Value of {amount(float(largest['mw']))} MW by snapshot"
    by_snapshot = _by_snapshot(title, largest, columns, largest["value"].to_numpy(), most_rows)
    return Opening(tables=[Section("Value by size, summed", pd.DataFrame(sizes)), by_snapshot])


def of_substitution(result: xr.Dataset, most_rows: int) -> Opening:
    generation, transfer, both = result.generation_value, result.transfer_value, result.substitutable
    findings = [
        f"The two are substitutes in {int(both.sum()):,} of {both.size:,} snapshots. The generation alone "
        f"has value in {int(((generation > 0) & ~both).sum()):,}, and the transfer capability alone in "
        f"{int(((transfer > 0) & ~both).sum()):,}.",
        f"Summed, the generation is worth {amount(float(generation.sum()))}, the transfer capability "
        f"{amount(float(transfer.sum()))}, and both together {amount(float(result.joint_value.sum()))}.",
    ]
    table = _by_snapshot("Value by snapshot", result, _BOTH, result.joint_value.to_numpy(), most_rows)
    return Opening(findings, [table])


def _by_snapshot(
    title: str, result: xr.Dataset, columns: dict[str, str], size: np.ndarray, most_rows: int
) -> Section:
    rows = np.sort(np.argsort(-size, kind="stable")[:most_rows])
    cells = {heading: amounts(result[name].to_numpy()[rows]) for name, heading in columns.items()}
    labels = frame_labels(result["snapshot"])[rows]
    return Section(title, pd.DataFrame({"Snapshot": labels, **cells}), 1, largest_of(len(rows), len(size)))
