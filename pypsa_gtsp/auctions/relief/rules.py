"""The options that only `relieve` has."""

from dataclasses import dataclass

from pypsa_gtsp.errors import InputError, require_choice, require_flag

FORMULATIONS = ("net", "per_transaction")
DETAILS = ("auto", "all", "congested", "none")


@dataclass(frozen=True)
class Rules:
    """See `MarketAccessor.relieve`."""

    separate_markets: bool
    formulation: str
    find_must_run: bool
    detail: str
    free_links: bool

    def __post_init__(self) -> None:
        require_choice("formulation", self.formulation, FORMULATIONS)
        require_choice("detail", self.detail, DETAILS)
        for option in ("separate_markets", "find_must_run", "free_links"):
            require_flag(option, getattr(self, option))
        if self.free_links and self.by_transaction:
            raise InputError(
                "A change in a link's flow cannot be split by transaction, "
                "so free_links needs formulation='net'."
            )

    @property
    def by_transaction(self) -> bool:
        return self.formulation == "per_transaction"
