"""Directed expected utility networks: decisions with uncertain, interacting objectives.

model = deun_cli.load("school-meals.yaml")
deun_cli.evaluate(model, outside="clip").optimal
"""

from typing import TYPE_CHECKING, Any

from deun_cli.errors import CheckFailed, DeunError, ModelError, TooLarge
from deun_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from deun_cli.api import (
        Comparison,
        Evaluation,
        Explanation,
        Information,
        LoadedModel,
        Outcomes,
        Sensitivity,
        Swings,
        Tradeoff,
        compare,
        evaluate,
        explain,
        load,
        outcomes,
        sensitivity,
        tradeoff,
        voi,
    )

__all__ = [
    "CheckFailed",
    "Comparison",
    "DeunError",
    "Evaluation",
    "Explanation",
    "Information",
    "LoadedModel",
    "ModelError",
    "Outcomes",
    "Sensitivity",
    "Swings",
    "TooLarge",
    "Tradeoff",
    "compare",
    "evaluate",
    "explain",
    "load",
    "outcomes",
    "sensitivity",
    "tradeoff",
    "voi",
]


def __getattr__(name: str) -> Any:
    # Importing NumPy is most of the command line's wait, and `--help` does not need it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from deun_cli import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
