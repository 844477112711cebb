"""What each option is likely to lead to."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from deun_cli import progress
from deun_cli.analysis.leading_items import among_best_items
from deun_cli.analysis.left_out import left_out_warnings
from deun_cli.analysis.outcomes.indifference import apart, with_indifference
from deun_cli.analysis.outcomes.results import (
    SHARES,
    ChanceBelow,
    Course,
    OptionOutcomes,
    Outcomes,
    PolicyOutcomes,
    Quantity,
)
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.expect import Distribution, differences, distributions
from deun_cli.engine.integrate.sampler import effective_count, require_effective
from deun_cli.engine.policy import Policy, Scale
from deun_cli.engine.solution import Chances
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Helper, names_in
from deun_cli.model.network import Network
from deun_cli.model.resolve.model import Model
from deun_cli.model.transforms import choose
from deun_cli.phrases import listing, quoted, suggest
from deun_cli.refusals import Refusal

_GRIDDED_STEPS = 2
_MANY_OPTIONS, _LEADING_OPTIONS = 8, 3
_NAMED_NODES = 12  # in the objective of a portfolio; more are not shown unless asked for


def objective_name(model: Model) -> str | None:
    """The node that is the objective, or else a name for it that no node has."""
    if model.objective is None:
        return None
    scope = model.scope
    syntax = scope.syntax(model.objective.formula)
    found = scope.find(syntax.word) if syntax.kind == "name" else None
    if found and model.network.is_quantity(found.name):
        return found.name
    return "the objective" if scope.find("objective") else "objective"


def main_nodes(model: Model) -> list[str]:
    """The attributes; or the objective and the nodes that it names; or else every node."""
    if model.objective is None:
        outside = [name for name in model.structure.nodes if not model.blocks.origin(name)]
        return list(model.network.utilities) or outside or list(model.structure.nodes)
    named = (m.name for m in model.scope.mentions(model.objective.formula))
    nodes = [name for name in named if name in model.spec.nodes]
    nodes = [] if model.network.requirements and len(nodes) > _NAMED_NODES else nodes
    nodes = [name for name in nodes if not model.blocks.origin(name)]
    return list(dict.fromkeys([str(objective_name(model)), *nodes]))


def formulas_among(question: Question, names: Sequence[str]) -> list[str]:
    """The texts that name no node or decision. Refuses a word that names nothing at all."""
    model = question.model
    known = [
        *model.network.nodes(),
        *model.network.decisions,
        *sorted(model.repeated),
        objective_name(model),
    ]
    nodes = [name for name in known if name and not isinstance(name, Helper)]
    texts = [name for name in names if name not in nodes and not model.network.repeating(name)]
    for name in (x for x in names if (model.network.period_of(x) or 0) > model.periods):
        if name not in texts:
            advice = "For a later one, give `count` a number."
            raise DeunError(
                f"with `count: forever`, only periods up to {model.periods} can be named\n{advice}"
            )
    objectives = model.objectives if texts else []
    for text in (text for text in texts if text not in objectives):
        if re.fullmatch(r"[^\W\d][\w .]*", text) and not model.scope.knows(text):
            advice = suggest(text, [*nodes, *filter(None, model.spec.branches())])
            raise DeunError(f"{quoted(text)} is not a node or a decision. {advice}")
    return texts


def outcomes(
    question: Question,
    names: Sequence[str] = (),
    below: Sequence[float] = (),
    tail: float | None = None,
    shares: Sequence[float] = (),
    versus: str | None = None,
) -> Outcomes:
    """Each of `names` is a node, a decision or a formula. `shares` are those of more quantiles."""
    if tail is not None and not 1e-6 <= tail <= 0.5:
        raise DeunError("--tail takes a share from 1e-6 to 50%, such as 5%")
    if not all(1e-6 <= share <= 1 - 1e-6 for share in shares):
        raise DeunError("--quantile takes a share from 1e-6 to 1 - 1e-6, such as 97.5% or 0.975")
    question = among_best_items(question.with_formulas(formulas_among(question, names)), versus)
    network, model = question.network, question.model
    base = None if versus is None else question.baseline(versus)
    names = list(dict.fromkeys(names)) or main_nodes(model)
    every = {name: model.course(name) if name in model.repeated else [name] for name in names}
    warnings = [*model.warnings, *_at_best_amounts(question)]

    unvalued = question.solution.unvalued if network.requirements and model.complete else ()
    valued = [i for i in range(len(question.options)) if i not in unvalued]
    if unvalued and versus is not None:
        return outcomes(
            question.among_allowed("outcomes --versus"), names, below, tail, shares, versus
        )
    warnings += question.ruled_out(unvalued)
    if _is_one_of_endless(question) and len(valued) > _MANY_OPTIONS and versus is None:
        valued = sorted([i for i in question.ranked() if i in valued][:_LEADING_OPTIONS])
        message = f"Only the best {len(valued)} options for {question.decision} are shown."
        warnings.append(Notice("leading_options", f"{message} For another, use --given."))
    is_whole = not question.decision or (network.of_items and network.is_selection and not versus)
    warnings += [] if is_whole else question.first_item_only()
    wanted = [each for name in names for each in every[name]]
    effective: list[int] = []
    gaps = {} if base is None else _differences(question, wanted, base)

    def figures(option: int | None) -> dict[str, Quantity | Chances | Course]:
        spreads = gaps[option] if option in gaps else under_option(question, option, wanted)
        warnings.extend(_left_out(spreads))
        for spread in spreads.values() if network.likelihoods else ():
            if isinstance(spread, Distribution) and (weights := spread.path_weights) is not None:
                effective.append(round(effective_count(weights)))
                require_effective(effective[-1], weights.size)
        found = {
            name: summary(d, below, tail, shares) if isinstance(d, Distribution) else d
            for name, d in spreads.items()
        }
        return {
            name: Course(tuple(found[n] for n in every[name]))
            if name in model.repeated
            else found[name]
            for name in names
        }

    allowed = question.allowed
    rows = {
        i: OptionOutcomes(question.options[i], figures(i), i in allowed)
        for i in progress.track([] if is_whole else valued, "Working out outcomes")
    }
    policy = None
    if is_whole:
        rows = {0: OptionOutcomes(None, figures(None))}
        policy = PolicyOutcomes(rows[0].nodes)
    elif model.complete and versus is None:
        # The nodes asked about may have figures where the objective has none.
        with suppress(Refusal):
            seen = question.observed_first
            policy = PolicyOutcomes(figures(None) if seen else rows[_best(question)].nodes, seen)
    return Outcomes(
        model=model.name,
        warnings=tuple(dict.fromkeys(warnings)),
        decision=None if is_whole else question.decision,
        options=tuple(rows.values()),
        below=below[-1] if below else None,
        tail=tail,
        policy=policy,
        versus=versus,
        effective_draws=min(effective, default=None),
    )


def _is_one_of_endless(question: Question) -> bool:
    """Whether the first decision is that of one period among endless ones, and has a best."""
    model = question.model
    return model.network.repeats_for_ever(question.decision or "") and model.complete


def _differences(
    question: Question, names: Sequence[str], base: int
) -> dict[int | None, dict[str, Distribution | Chances]]:
    """For each other option. Of a categorical node, the differences of its probabilities."""
    whole = _with_objective(question.model, question.network)
    quantities = [name for name in names if whole.is_quantity(name) or name in whole.amounts]
    causes = [whole.value(name) for name in quantities]
    network = _with_objective(question.model, question.comparing(quantities, causes)[0])
    spreads = differences(network, quantities, base, question.settings.at(budget.FIGURE))
    others = [name for name in names if name not in quantities]
    before = under_option(question, base, others)
    found: dict[int | None, dict[str, Distribution | Chances]] = {}
    for option, own in spreads.items():
        found[option] = {**own}
        for name, after in under_option(question, option, others).items():
            first = before[name]
            assert isinstance(after, Chances)
            assert isinstance(first, Chances)
            gaps = {state: p - first.p[state] for state, p in after.p.items()}
            found[option][name] = Chances(gaps, after.error + first.error, after.moot - first.moot)
    return found


def _best(question: Question) -> int:
    """The best option, from a glance if that leaves no doubt."""
    glance = question.at(budget.GLANCE._replace(checked=True))
    return (glance if len(glance.optimal()) == 1 else question).ranked()[0]


def _left_out(spreads: Mapping[str, Distribution | Chances]) -> Iterator[Notice]:
    for spread in spreads.values():
        if isinstance(spread, Distribution):
            yield from left_out_warnings(spread.left_out, spread.sd or abs(spread.mean))


def _at_best_amounts(question: Question) -> Iterator[Notice]:
    if amounts := question.network.amounts:
        names = listing(names_in(question.network.repeating(x) or x for x in amounts))
        message = f"These are the outcomes with the best {names}. For another amount, use --given."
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
    for name, decision in question.model.network.listed.items():
        if name in names and name not in plain.decisions:
            labels = question.options if name in taken else decision.options
            chosen = taken[name] if name in taken else question.values[name]
            found[name] = Chances({o: float(i == chosen) for i, o in enumerate(labels)})
    affected = plain.downstream()
    later = dict.fromkeys(name for name in names if name in affected)
    no_readings: Mapping[str, Scale] = {}
    shown: dict[str, str] = {}
    groups = [(plain, no_readings, [n for n in names if n not in later and n not in found])]
    if later:
        if not question.model.complete:
            above = plain.ancestors(later)
            deciders = [name for name in plain.decisions if name in above]
            raise DeunError(
                f"{listing(later, most=3)} depends on {listing(deciders)}, and without utilities "
                "there is no best way to decide that\nFix it with --given, or name other nodes."
            )
        policy = question.policy(option)
        closed, shown = with_indifference(
            _with_objective(question.model, question.under(policy)), policy, later
        )
        groups.append((closed, policy.scales, [shown.get(x, x) for x in later]))
    for network, scales, group in groups:
        how = question.settings.at(accuracy)
        if network is not plain and how.method == "auto" and _stops_a_walk(policy, network):
            how = replace(how, method="sampling")
        found |= distributions(network, group, how, scales)
    return {name: apart(found[shown[name]]) if name in shown else found[name] for name in names}


def _stops_a_walk(policy: Policy, closed: Network) -> bool:
    """Whether thresholds cut a longer chain of quantities than grids could follow."""
    linked = sum(any(x.random for x in node.numbers) for node in closed.drawn.values())
    return policy.has_thresholds and linked > _GRIDDED_STEPS


def _with_objective(model: Model, network: Network) -> Network:
    name = objective_name(model)
    if not (name and model.objective and network.objective) or network.is_quantity(name):
        return network
    value = network.objective * model.objective.sign
    return replace(network, formulas={**network.formulas, name: value})


def summary(
    spread: Distribution,
    below: Sequence[float] = (),
    tail: float | None = None,
    shares: Sequence[float] = (),
) -> Quantity:
    shares = sorted({float(f"{share:.12g}") for share in (*SHARES, *shares)})
    quantiles = {str(q): spread.shape.quantile(q) for q in shares}
    quantile_error = spread.shape.error(shares)
    error = max(spread.mean_error, quantile_error)
    figures = Quantity(
        spread.mean, None, quantiles, error, spread.mean_error, quantile_error=quantile_error
    )
    if spread.has_sd:
        sd = spread.sd if math.isfinite(spread.sd) else None
        figures = replace(
            figures, sd=sd, sd_error=spread.sd_error, error=max(error, spread.sd_error)
        )
    else:
        figures = replace(figures, sd_error=None, withheld=("sd",))
    if below:
        each = {x: ChanceBelow(x, *spread.below(x)) for x in below}
        last = each[below[-1]]
        figures = replace(
            figures, below=last.chance, below_error=last.error, belows=(*each.values(),)
        )
    if tail is None:
        return figures
    if (tails := spread.tails(tail)) is None:
        return replace(figures, withheld=(*figures.withheld, "low_tail", "high_tail"))
    (low, high), misses = tails
    figures = replace(figures, low_tail=low, high_tail=high, tail_error=max(misses))
    return replace(figures, low_tail_error=misses[0], high_tail_error=misses[1])
