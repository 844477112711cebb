"""The Python API. Keywords follow the command line's flags, and results follow its JSON."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypedDict, Unpack

from deun_cli.analysis import evaluate as evaluation
from deun_cli.analysis.evaluate import Evaluation
from deun_cli.analysis.explain import Explanation
from deun_cli.analysis.explain import explain as find_explanation
from deun_cli.analysis.information import Information, information
from deun_cli.analysis.joint import DRAWS
from deun_cli.analysis.outcomes import Outcomes
from deun_cli.analysis.outcomes import outcomes as find_outcomes
from deun_cli.analysis.question import Outside, Question
from deun_cli.analysis.result import check_strict
from deun_cli.analysis.sensitivity import Sensitivity
from deun_cli.analysis.sensitivity import sensitivity as find_sensitivity
from deun_cli.engine.solution import Method, Settings
from deun_cli.files import load as files
from deun_cli.files.load import LoadedModel
from deun_cli.model.resolve import with_settings

__all__ = [
    "Evaluation",
    "Explanation",
    "Information",
    "LoadedModel",
    "Outcomes",
    "Sensitivity",
    "evaluate",
    "explain",
    "load",
    "outcomes",
    "sensitivity",
    "voi",
]


class Asked(TypedDict, total=False):
    """The keywords that every question takes."""

    set: Mapping[str, float]
    given: Mapping[str, str | float]
    outside: Outside | None
    method: Method
    tolerance: float | None
    seed: int


def load(path: str | os.PathLike[str]) -> LoadedModel:
    """Read and check a model file. Raises ModelError with every fault in it."""
    return files.load(os.fspath(path))


def evaluate(
    model: LoadedModel, *, expect: str | None = None, strict: bool = False, **asked: Unpack[Asked]
) -> Evaluation:
    """Each option's expected utility. `expect` and `strict` raise CheckFailed if they fail."""
    with _asking(model, asked) as question:
        if expect is not None:
            evaluation.check_option(question, expect)
        result = evaluation.evaluate(question)
    if expect is not None:
        evaluation.check_expected(result, expect)
    if strict:
        check_strict(result)
    return result


def outcomes(model: LoadedModel, nodes: Sequence[str] = (), **asked: Unpack[Asked]) -> Outcomes:
    """The distribution of some nodes, by default the attributes, under each option."""
    with _asking(model, asked) as question:
        return find_outcomes(question, _names(nodes))


def explain(model: LoadedModel, *, in_: str | None = None, **asked: Unpack[Asked]) -> Explanation:
    """Where the best option's lead comes from, and what the utility diagram claims."""
    with _asking(model, asked) as question:
        return find_explanation(question, in_)


def sensitivity(
    model: LoadedModel,
    *,
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: bool = False,
    draws: int = DRAWS,
    **asked: Unpack[Asked],
) -> Sensitivity:
    """How the decision moves with each parameter, or with each number of the file."""
    with _asking(model, asked) as question:
        return find_sensitivity(
            question, model.source.line, numbers, _names(only), draws if joint else None
        )


def voi(
    model: LoadedModel,
    nodes: Sequence[str] = (),
    *,
    together: bool = False,
    in_: str | None = None,
    noise: float | None = None,
    **asked: Unpack[Asked],
) -> Information:
    """The gain in expected utility from knowing nodes before the first decision."""
    with _asking(model, asked) as question:
        return information(question, _names(nodes), together, in_, noise)


def _names(nodes: Sequence[str]) -> Sequence[str]:
    return [nodes] if isinstance(nodes, str) else nodes


@contextmanager
def _asking(loaded: LoadedModel, asked: Asked) -> Iterator[Question]:
    if not isinstance(loaded, LoadedModel):
        raise TypeError("the model must come from deun_cli.load(path)")
    if unknown := asked.keys() - Asked.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    settings = Settings(asked.get("method", "auto"), asked.get("tolerance"), asked.get("seed", 0))
    with loaded.source.locating():
        model = with_settings(loaded.model, asked["set"]) if asked.get("set") else loaded.model
        yield Question(model, asked.get("given") or {}, asked.get("outside"), settings)
