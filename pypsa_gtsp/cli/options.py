"""The options for security and solving that commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.components.values import BRANCH_COMPONENTS
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market.contingencies import SETS_OF_OUTAGES

_SECURITY = "Security"
_SOLVING = "Solving"
_COMMITMENT = "Commitment"
_LONG = "Long studies"
_SECONDS_TO_CONNECT = 10

StorePath = Annotated[
    Path | None,
    Option(
        help="Write each window to this Zarr store, or resume it.", metavar="FOLDER", rich_help_panel=_LONG
    ),
]

Monitored = Annotated[
    Path | None,
    Option(
        help="A table or .mon file of the branches to monitor. The interfaces of a .mon file become "
        "flowgates.",
        metavar="FILE",
        rich_help_panel=_SECURITY,
    ),
]
SkipUnsupported = Annotated[
    bool,
    Option(
        "--skip-unsupported",
        help="Leave out the entries of .con and .mon files that cannot be represented.",
        rich_help_panel=_SECURITY,
    ),
]


def security(
    outages: Annotated[
        list[str] | None,
        Option(
            help="all, circuits, listed, or a comma-separated list of branches. A+B is the outage of both "
            "together. "
            "Line:A is the line A, Circuit:A one of its circuits, and Contingency:A a listed contingency.",
            rich_help_panel=_SECURITY,
        ),
    ] = None,
    outage_rating: Annotated[
        float,
        Option(
            help="The limit after an outage, as a multiple of the normal limit.", rich_help_panel=_SECURITY
        ),
    ] = 1.0,
    monitored: Monitored = None,
    skip_unsupported: SkipUnsupported = False,
    min_kv: Annotated[
        float | None, Option(help="Monitor branches of this voltage and above.", rich_help_panel=_SECURITY)
    ] = None,
) -> dict[str, Any]:
    def branch(text: str) -> str | tuple[str, str]:
        component, colon, name = text.strip().partition(":")
        return (
            (component, name)
            if colon and component in (*BRANCH_COMPONENTS, "Circuit", "Contingency")
            else text.strip()
        )

    listed = [case for text in outages or () for case in text.split(",")]
    word = next((case for case in listed if case in SETS_OF_OUTAGES), None)
    if word and len(listed) > 1:
        raise InputError(f"--outages takes either {word} or a list of branches.")
    return {
        "outages": word or [list(map(branch, case.split("+"))) for case in listed] or None,
        "outage_rating": outage_rating,
        "monitored": monitored,
        "skip_unsupported": skip_unsupported and monitored is not None,
        "min_kv": min_kv,
    }


@uses(secure=security)
def soft_security(
    secure: dict[str, Any],
    penalty: Annotated[
        float | None, Option(help="Allow overloads, at this price per MWh.", rich_help_panel=_SECURITY)
    ] = None,
) -> dict[str, Any]:
    return secure | {"penalty": penalty}


def periods(
    investment_periods: Annotated[
        bool,
        Option(
            "--investment-periods",
            help="Apply the weightings of the network's investment periods.",
            rich_help_panel=_SOLVING,
        ),
    ] = False,
) -> dict[str, Any]:
    return {"multi_investment_periods": investment_periods}


def long_study(
    context: Context,
    start: Annotated[
        str | None, Option(help="The first snapshot, day or month to clear.", rich_help_panel=_LONG)
    ] = None,
    end: Annotated[str | None, Option(help="The last one, which is included.", rich_help_panel=_LONG)] = None,
    workers: Annotated[int | None, Option(help="Local processes to use.", rich_help_panel=_LONG)] = None,
    scheduler: Annotated[
        str | None, Option(help="A Dask cluster to use.", metavar="ADDRESS", rich_help_panel=_LONG)
    ] = None,
    partitions: Annotated[
        int,
        Option(
            help="Split a rolling horizon into this many parts, which can run in parallel.",
            rich_help_panel=_LONG,
        ),
    ] = 1,
    warm_up: Annotated[
        int | None,
        Option(
            help="Start each partition this many snapshots early; one window by default.",
            rich_help_panel=_LONG,
        ),
    ] = None,
) -> dict[str, Any]:
    if scheduler is not None and workers is not None:
        raise InputError("Give either --workers or --scheduler, but not both.")
    return {
        "snapshots": None if start is None and end is None else slice(start, end),
        "workers": workers,
        "client": None if scheduler is None else context.with_resource(_client(scheduler)),
        "partitions": partitions,
        "warm_up": warm_up,
    }


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask's clusters: pip install 'pypsa-gtsp[distributed]'."
        ) from None
    try:
        return Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot be reached: {error}") from None


def unit_commitment(
    commitment: Annotated[
        Path | None,
        Option(
            help="Fix statuses to those of a stored result, or of a table with a column for each unit.",
            metavar="FILE",
            rich_help_panel=_COMMITMENT,
        ),
    ] = None,
    uplift_period: Annotated[
        int | None,
        Option(help="Calculate uplift over periods of this many snapshots.", rich_help_panel=_COMMITMENT),
    ] = None,
    pricing: Annotated[
        str, Option(help="The pricing rule: fixed, fast_start or convex_hull.", rich_help_panel=_COMMITMENT)
    ] = "fixed",
) -> dict[str, Any]:
    return {"commitment": commitment, "uplift_period": uplift_period, "pricing": pricing}


@uses(long=long_study, secure=soft_security, units=unit_commitment, weights=periods)
def clearing(
    long: dict[str, Any],
    units: dict[str, Any],
    secure: dict[str, Any],
    weights: dict[str, Any],
    engine: Annotated[
        str,
        Option(
            help="lazy adds limits as needed, full solves the whole model, and auto chooses.",
            rich_help_panel=_SOLVING,
        ),
    ] = "auto",
    window: Annotated[
        int | None, Option(help="The number of snapshots in each window.", rich_help_panel=_SOLVING)
    ] = None,
    overlap: Annotated[
        int, Option(help="The number of extra snapshots that a window looks ahead.", rich_help_panel=_SOLVING)
    ] = 0,
    cyclic: Annotated[
        str | None,
        Option(
            help="window: cyclic storage ends each window at or above its initial level.",
            rich_help_panel=_SOLVING,
        ),
    ] = None,
    losses: Annotated[
        bool,
        Option(
            "--losses", help="Model line losses, approximated by five tangents.", rich_help_panel=_SOLVING
        ),
    ] = False,
    solver: Annotated[
        str | None, Option(help="Any linopy solver, or piqp.", rich_help_panel=_SOLVING)
    ] = None,
    time_limit: Annotated[
        float | None, Option(help="The time limit for HiGHS, in seconds.", rich_help_panel=_SOLVING)
    ] = None,
    gap: Annotated[
        float | None, Option(help="The relative MIP gap for HiGHS.", rich_help_panel=_SOLVING)
    ] = None,
) -> dict[str, Any]:
    limits = {
        name: value
        for name, value in {"time_limit": time_limit, "mip_rel_gap": gap}.items()
        if value is not None
    }
    if limits and solver not in (None, "highs"):
        raise InputError(
            "--time-limit and --gap are options of HiGHS, so they do not go with another --solver."
        )
    model = units | weights | {"transmission_losses": losses and {"mode": "tangents", "segments": 5}}
    windows = {"window": window, "overlap": overlap, "cyclic": cyclic}
    return (
        long | secure | model | windows | {"engine": engine, "solver_name": solver, "solver_options": limits}
    )
