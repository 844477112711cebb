"""The Python API. Keywords follow the command line's flags, and results follow its JSON."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypedDict, Unpack, overload

from deun_cli import limits
from deun_cli.analysis.asking import ask
from deun_cli.analysis.comparison import Comparison
from deun_cli.analysis.comparison import compare as find_comparison
from deun_cli.analysis.evaluation import ranking as evaluation
from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.analysis.explanation.lead import explain as find_explanation
from deun_cli.analysis.explanation.lead import with_formulas
from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.information.gains import Information, information
from deun_cli.analysis.outcomes.results import Outcomes
from deun_cli.analysis.outcomes.summaries import outcomes as find_outcomes
from deun_cli.analysis.question import Outside, Question
from deun_cli.analysis.result import check_strict
from deun_cli.analysis.sensitivity.joint import JointRequest
from deun_cli.analysis.sensitivity.one_at_a_time import sensitivity as find_sensitivity
from deun_cli.analysis.sensitivity.outcome_swings import Measure, Swings, outcome_swings
from deun_cli.analysis.sensitivity.results import Sensitivity
from deun_cli.analysis.tradeoff.frontier import Tradeoff
from deun_cli.analysis.tradeoff.frontier import tradeoff as find_tradeoff
from deun_cli.engine.budget import SolverTime
from deun_cli.engine.solution import Method, Settings
from deun_cli.errors import DeunError
from deun_cli.extras import require
from deun_cli.files import load as files
from deun_cli.files.load import LoadedModel
from deun_cli.model.resolve.model import Model, with_scenario, with_settings
from deun_cli.views.remedies import with_remedies

__all__ = [
    "Comparison",
    "Evaluation",
    "Explanation",
    "Information",
    "LoadedModel",
    "Outcomes",
    "Sensitivity",
    "Swings",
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


class Asked(TypedDict, total=False):
    """The keywords that every question takes."""

    set: Mapping[str, float]
    scenario: str | None
    given: Mapping[str, str | float]
    base_case: bool
    outside: Outside | None
    method: Method
    tolerance: float | None
    seed: int
    time_limit: float


def load(
    path: str | os.PathLike[str] | Mapping[str, Any], *, encoding: str | None = None
) -> LoadedModel:
    """Read and check a model file, or a mapping with its keys. ModelError has every fault.

    In a mapping, the `file` of items or of a table, and a parameter's `draws`, may be a data frame
    or a mapping of columns, and a path starts from the working folder.
    """
    if isinstance(path, Mapping):
        return files.load_mapping(path)
    return files.load(os.fspath(path), encoding=encoding)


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


def outcomes(
    model: LoadedModel,
    nodes: Sequence[str] = (),
    *,
    below: float | Sequence[float] | None = None,
    tail: float | None = None,
    quantile: float | Sequence[float] = (),
    versus: str | None = None,
    **asked: Unpack[Asked],
) -> Outcomes:
    """The distribution of some nodes or formulas, by default the attributes, under each option."""
    with _asking(model, asked) as question:
        return find_outcomes(
            question, _names(nodes), _numbers(below), tail, _numbers(quantile), versus
        )


def explain(
    model: LoadedModel, *, in_: str | None = None, formula: bool = False, **asked: Unpack[Asked]
) -> Explanation:
    """Where the best option's lead comes from, and what the utility diagram claims."""
    with _asking(model, asked) as question:
        if formula:
            require("formula", "an expression")
            return with_formulas(question)
        return find_explanation(question, in_)


@overload
def sensitivity(
    model: LoadedModel,
    *,
    numbers: bool = ...,
    only: Sequence[str] = ...,
    joint: bool = ...,
    draws: int | None = ...,
    grid: Sequence[str] = ...,
    weights: bool = ...,
    **asked: Unpack[Asked],
) -> Sensitivity: ...


@overload
def sensitivity(
    model: LoadedModel,
    *,
    numbers: bool = ...,
    only: Sequence[str] = ...,
    of: str | None = ...,
    cost: str | None = ...,
    effect: str | None = ...,
    versus: str | None = ...,
    **asked: Unpack[Asked],
) -> Swings: ...


def sensitivity(
    model: LoadedModel,
    *,
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: bool = False,
    draws: int | None = None,
    grid: Sequence[str] = (),
    weights: bool = False,
    of: str | None = None,
    cost: str | None = None,
    effect: str | None = None,
    versus: str | None = None,
    **asked: Unpack[Asked],
) -> Sensitivity | Swings:
    """How the decision moves with each parameter, or with each number of the file.

    With `of`, or with `cost` and `effect`, it is how that outcome or their ratio moves.
    """
    measure = Measure.asked(of, cost, effect, versus)
    if measure and (joint or grid or weights):
        raise DeunError(
            "`joint`, `grid` and `weights` are about which option is best, and take no outcome"
        )
    with _asking(model, asked) as question:
        if measure:
            return outcome_swings(question, model.source.line, measure, numbers, _names(only))
        return find_sensitivity(
            question,
            model.source.line,
            numbers,
            _names(only),
            JointRequest(draws) if joint else None,
            _names(grid),
            weights,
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


def tradeoff(
    model: LoadedModel,
    *,
    cost: str,
    effect: str,
    at: float | Sequence[float] = (),
    by: str | None = None,
    **asked: Unpack[Asked],
) -> Tradeoff:
    """Cost against effect: the frontier, its ratios, and the best option `at` each price."""
    with _asking(model, asked) as question:
        return find_tradeoff(question, cost, effect, _numbers(at), by=by)[0]


def compare(model: LoadedModel, **asked: Unpack[Asked]) -> Comparison:
    """The options against the scenarios: each one's best, the regrets, and the compromise."""
    if asked.get("scenario") is not None:
        raise DeunError("`compare` takes every scenario. For one, use `evaluate`.")
    with _preparing(model, asked) as (own, make):
        return find_comparison(own, make)


def _numbers(numbers: float | Sequence[float] | None) -> list[float]:
    if numbers is None:
        return []
    return [*map(float, numbers)] if isinstance(numbers, Iterable) else [float(numbers)]


def _names(nodes: Sequence[str]) -> Sequence[str]:
    return [nodes] if isinstance(nodes, str) else nodes


@contextmanager
def _asking(loaded: LoadedModel, asked: Asked) -> Iterator[Question]:
    with _preparing(loaded, asked) as (model, make):
        yield make(model)


@contextmanager
def _preparing(
    loaded: LoadedModel, asked: Asked
) -> Iterator[tuple[Model, Callable[[Model], Question]]]:
    if not isinstance(loaded, LoadedModel):
        raise TypeError("the model must come from deun_cli.load(path)")
    if unknown := asked.keys() - Asked.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    settings = Settings(
        asked.get("method", "auto"),
        asked.get("tolerance"),
        asked.get("seed", 0),
        solver_time=SolverTime(asked.get("time_limit", limits.PROOF_SECONDS)),
    )
    with loaded.source.locating(), with_remedies():
        model = loaded.model
        if (scenario := asked.get("scenario")) is not None:
            model = with_scenario(model, scenario, asked.get("set") or {})
        elif asked.get("set"):
            model = with_settings(model, asked["set"])
        given, base_case = asked.get("given") or {}, asked.get("base_case", False)
        yield model, lambda own: ask(own, given, asked.get("outside"), settings, base_case)
