"""What every search for amounts returns."""

from dataclasses import dataclass

from deun_cli.model.factor import Array


@dataclass(frozen=True)
class BestAmounts:
    """The result of a search for amounts.

    `shares` has a row for each option: how far along its span each amount lies.
    `error` is what a finer search might still gain. `tried` and `values` are those of the scan,
    in which some amounts may have been `invalid`. Of the error, `allowance` is what the search
    aimed at, and what it costs to keep clear of the limit on a chance.
    """

    shares: Array
    best: Array
    error: float
    tried: Array
    values: Array
    invalid: bool = False
    allowance: float = 0.0
