"""What each option is likely to lead to."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from deun_cli import progress
from deun_cli.analysis.evaluation.policies import follow
from deun_cli.analysis.left_out import left_out_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.solution import Chances, Scale
from deun_cli.engine.solve import Distribution, distributions
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Helper
from deun_cli.model.network import Network, choose
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.scope import Scope
from deun_cli.phrases import listing, quoted, suggest
from deun_cli.refusals import Refusal

SHARES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Quantity:
    """`quantiles` are keyed "0.05", "0.5" and "0.95".

    `error` is the largest of `mean_error`, `sd_error` and `quantile_error`. `sd` is None if it is
    infinite. `below` is the chance of being under the value asked for, and the tails are the means
    of the lowest and the highest share asked for.
    """

    mean: float
    sd: float | None
    quantiles: dict[str, float]
    error: float
    mean_error: float = 0.0
    below: float | None = None
    below_error: float | None = None
    low_tail: float | None = None
    high_tail: float | None = None
    tail_error: float | None = None
    sd_error: float = 0.0
    quantile_error: float = 0.0
    low_tail_error: float | None = None
    high_tail_error: float | None = None


@dataclass(frozen=True)
class Course:
    """A repeated node in each period, from the first."""

    periods: tuple[Quantity | Chances, ...]


@dataclass(frozen=True)
class OptionOutcomes:
    option: str | None
    nodes: dict[str, Quantity | Chances | Course]


@dataclass(frozen=True)
class PolicyOutcomes:
    """What follows when every decision takes its best rule. `observes` is what the first sees."""

    nodes: dict[str, Quantity | Chances | Course]
    observes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcomes(Result):
    """`policy` is None if nothing says what is best."""

    decision: str | None
    options: tuple[OptionOutcomes, ...]
    below: float | None = None
    tail: float | None = None
    policy: PolicyOutcomes | None = None


def objective_name(model: Model) -> str | None:
    """The node that is the objective, or else a name for it that no node has."""
    if model.objective is None:
        return None
    scope = Scope(model.spec)
    syntax = scope.syntax(model.objective.formula)
    found = scope.find(syntax.word) if syntax.kind == "name" else None
    if found and model.network.is_quantity(found.name):
        return found.name
    return "the objective" if scope.find("objective") else "objective"


def main_nodes(model: Model) -> list[str]:
    """The attributes; or the objective and the nodes that it names; or else every node."""
    if model.objective is None:
        return list(model.network.utilities) or list(model.structure.nodes)
    named = (m.name for m in Scope(model.spec).mentions(model.objective.formula))
    nodes = (name for name in named if name in model.spec.nodes)
    return list(dict.fromkeys([str(objective_name(model)), *nodes]))


def outcomes(
    question: Question,
    names: Sequence[str] = (),
    below: float | None = None,
    tail: float | None = None,
) -> Outcomes:
    network, model = question.network, question.model
    known = [*network.nodes(), *network.decisions, *model.repeated]
    known = [
        name for name in (*known, objective_name(model)) if name and not isinstance(name, Helper)
    ]
    for name in set(names).difference(known):
        if network.repeating(name):
            continue
        raise DeunError(f"{quoted(name)} is not a node or a decision. {suggest(name, known)}")
    if tail is not None and not 1e-6 <= tail <= 0.5:
        raise DeunError("a tail is a share from 1e-6 to 50%, such as 5%")
    names = list(dict.fromkeys(names)) or main_nodes(model)
    every = {name: model.course(name) if name in model.repeated else [name] for name in names}
    warnings = [*model.warnings, *_at_best_amounts(question)]

    def figures(option: int | None) -> dict[str, Quantity | Chances | Course]:
        wanted = [each for name in names for each in every[name]]
        spreads = under_option(question, option, wanted)
        warnings.extend(_doubts(spreads))
        found = {
            name: summary(d, below, tail) if isinstance(d, Distribution) else d
            for name, d in spreads.items()
        }
        return {
            name: Course(tuple(found[n] for n in every[name]))
            if name in model.repeated
            else found[name]
            for name in names
        }

    rows = [
        OptionOutcomes(question.options[i], figures(i))
        for i in progress.track(range(len(question.options)), "Working out outcomes")
    ] or [OptionOutcomes(None, figures(None))]
    policy = None
    if not question.decision:
        policy = PolicyOutcomes(rows[0].nodes)
    elif model.complete:
        # The nodes asked about may have figures where the objective has none.
        with suppress(Refusal):
            seen = network.decisions[question.decision].observes
            policy = PolicyOutcomes(figures(None) if seen else rows[_best(question)].nodes, seen)
    return Outcomes(
        model=model.name,
        warnings=tuple(dict.fromkeys(warnings)),
        decision=question.decision,
        options=tuple(rows),
        below=below,
        tail=tail,
        policy=policy,
    )


def _best(question: Question) -> int:
    """The best option, from a glance if that leaves no doubt."""
    glance = question.at(budget.GLANCE._replace(checked=True))
    return (glance if len(glance.optimal()) == 1 else question).ranked()[0]


def _doubts(spreads: Mapping[str, Distribution | Chances]) -> Iterator[Notice]:
    quantities = {name: d for name, d in spreads.items() if isinstance(d, Distribution)}
    for spread in quantities.values():
        yield from left_out_warnings(spread.left_out, spread.sd or abs(spread.mean))
    if names := [name for name, spread in quantities.items() if spread.doubtful]:
        message = (
            f"The simulated paths miss a rare event in {listing(names, most=4)}. Its mean holds, "
            "but its SD and its tails may be far too small."
        )
        yield Notice("rare_event_missed", message)


def _at_best_amounts(question: Question) -> Iterator[Notice]:
    if amounts := question.open_amounts:
        message = f"These take the best {listing(amounts)}; fix another amount with --given."
        yield Notice("best_amounts", message)


def under_option(
    question: Question, option: int | None, names: Sequence[str], accuracy: Accuracy = budget.FIGURE
) -> dict[str, Distribution | Chances]:
    """The distributions of some nodes under an option, with every later decision at its best.

    Without an option, the first decision follows its best rule too.
    """
    taken = {} if option is None else {str(question.decision): option}
    plain = _with_objective(question.model, choose(question.network, taken))
    found: dict[str, Distribution | Chances] = {}
    for name, decision in question.model.network.decisions.items():
        if name not in plain.decisions:
            chosen = taken[name] if name in taken else question.values[name]
            found[name] = Chances({o: float(i == chosen) for i, o in enumerate(decision.options)})
    affected = plain.downstream()
    later = dict.fromkeys(name for name in names if name in affected)
    no_readings: dict[str, Scale] = {}
    groups = [(plain, no_readings, [n for n in names if n not in later and n not in found])]
    if later:
        if not question.model.complete:
            above = plain.ancestors(later)
            deciders = [name for name in plain.decisions if name in above]
            raise DeunError(
                f"{listing(later, most=3)} depends on {listing(deciders)}, and without utilities "
                "there is no best way to decide that\nFix it with --given, or name other nodes."
            )
        obeyed = _with_objective(question.model, follow(question.solution, option)[0])
        groups.append((obeyed, question.solution.scales, list(later)))
    for network, scales, group in groups:
        found |= distributions(network, group, question.settings.at(accuracy), scales)
    return {name: found[name] for name in names}


def _with_objective(model: Model, network: Network) -> Network:
    name = objective_name(model)
    if not (name and model.objective and network.objective) or network.is_quantity(name):
        return network
    value = network.objective * model.objective.sign
    return replace(network, formulas={**network.formulas, name: value})


def summary(
    spread: Distribution, below: float | None = None, tail: float | None = None
) -> Quantity:
    quantiles = {str(q): spread.shape.quantile(q) for q in SHARES}
    sd = spread.sd if math.isfinite(spread.sd) else None
    errors = spread.mean_error, spread.sd_error, spread.shape.error(SHARES)
    found = Quantity(spread.mean, sd, quantiles, max(errors), spread.mean_error)
    found = replace(found, sd_error=spread.sd_error, quantile_error=errors[-1])
    if below is not None:
        chance, miss = spread.below(below)
        found = replace(found, below=chance, below_error=miss)
    if tail is not None:
        (low, high), misses = spread.tails(tail)
        found = replace(found, low_tail=low, high_tail=high, tail_error=max(misses))
        found = replace(found, low_tail_error=misses[0], high_tail_error=misses[1])
    return found
