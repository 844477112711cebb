"""The value of information: what knowing a node before the first decision would gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from deun_cli import progress
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.evaluation.reversals import refuse_reversal
from deun_cli.analysis.evaluation.row_counts import RowCount, row_counts
from deun_cli.analysis.information.valuer import Valuer
from deun_cli.analysis.leading_items import chosen_block, of_leading_items
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import MISSED
from deun_cli.analysis.result import Result
from deun_cli.analysis.sure_loss import sure_loss
from deun_cli.engine.integrate.sampler import require_effective
from deun_cli.errors import DeunError
from deun_cli.model.factor import Helper, instance, names_in, template
from deun_cli.model.network import averaged_nodes
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import listing, quoted, suggest
from deun_cli.refusals import OutOfTime

_OF_ITEMS, _OF_COSTLY_ITEMS, _MANY = 60, 20, 200
_SHARED = (
    "A node that depends on the decision cannot be known before it. Write what is uncertain under "
    "every option (say, the true size of an effect) as a parameter with a distribution, and use "
    "that in the outcomes."
)


@dataclass(frozen=True)
class NodeGain:
    """`price` is None without an attribute to price in, or if no loss in it cancels the gain."""

    node: str
    gain: float
    error: float
    price: float | None
    kind: str = "node"  # or "parameter"


@dataclass(frozen=True)
class Everything:
    """The value of knowing every uncertain parameter."""

    gain: float
    error: float


@dataclass(frozen=True)
class LeftOut:
    """One that is `skipped` could be valued, and was left out to save time."""

    node: str
    reason: str
    skipped: bool = False


@dataclass(frozen=True, kw_only=True)
class Information(Result):
    """`nodes` has the largest gain first. `advice` may be given if nothing gains."""

    decision: str
    expected_utility: float
    error: float
    span: float
    attribute: str | None
    noise: float | None
    nodes: tuple[NodeGain, ...]
    left_out: tuple[LeftOut, ...]
    advice: str | None
    everything: Everything | None = None
    unit: str | None = None  # of the objective, if there is one
    effective_draws: int | None = None  # the least that any draws are worth, under evidence
    draws: tuple[RowCount, ...] = ()
    limits_risk: bool = False  # whether a `chance` applies to what is learnt, so that it may hurt


def information(
    question: Question,
    names: Sequence[str] = (),
    together: bool = False,
    attribute: str | None = None,
    noise: float | None = None,
) -> Information:
    model = question.model
    decisions = question.network.decisions.items()
    first = (name for name, d in decisions if d.interval or name == question.decision)
    decision = listing(names_in(question.network.repeating(name) or name for name in first))
    decision = decision if question.network.amounts else question.require_choice("voi")
    if attribute is not None:
        question.require_unit(attribute)
        if question.network.amounts:
            raise DeunError(
                f"--in does not work while {listing(question.network.amounts)} is an amount\n"
                "Leave --in out, or list some amounts as options."
            )
    scope = model.scope
    names = [x for n in names for x in ([] if scope.find(n) else model.blocks.instances(n)) or [n]]
    parts = {n: [x for x in scope.parts(n) if x in model.uncertain] or [n] for n in names}
    names = [part for some in parts.values() for part in some]
    _check(question, names, noise)
    eligible, left_out = candidates(question, names)
    if noise is not None and not names:
        left_out += [
            LeftOut(n, "--noise is for quantities")
            for n in eligible
            if n in question.network.states
        ]
        eligible = [name for name in eligible if question.network.is_quantity(name)]
    valuer, gains, everything = Valuer(question, eligible, noise), [], None
    missed = 0.0
    if valuer.uncertain:
        try:
            gain, error, missed = valuer.everything
            everything = Everything(valuer.reported(gain), error)
        except DeunError as refusal:
            left_out.append(LeftOut("all the parameters", str(refusal).partition("\n")[0]))
    asked = parts or {name: [name] for name in eligible}
    weights = [x for x in scope.parts(model.spec.weights_name) if x in eligible]
    if not (parts or together or noise) and weights[2:]:
        asked[model.spec.weights_name] = weights
    groups = {
        name: kept for name, some in asked.items() if (kept := [x for x in some if x in eligible])
    }
    groups = {" + ".join(groups): list(dict.fromkeys(eligible))} if together and groups else groups
    for label, group in progress.track([*groups.items()], "Valuing information"):
        try:
            if any(map(question.network.is_categorical, group)):
                refuse_reversal(valuer.rough, learnt=group)
            gain, error, own = valuer.gain(group)
        except DeunError as refusal:
            if len(groups) == 1:
                raise
            reason = str(refusal).partition("\n")[0]
            left_out.append(LeftOut(label, reason, isinstance(refusal, OutOfTime)))
            continue
        if everything and gain > everything.gain and valuer.is_bounded_by_everything(group):
            gain, error = everything.gain, max(error, everything.error)
        price, missed = None, missed + own
        if attribute:
            price = sure_loss(valuer.informed(group), attribute, gain, question.settings)
        kind = "node" if model.node(group[0]) else "parameter"
        gains.append(NodeGain(label, valuer.reported(gain), error, price, kind))
    advice = None
    if not names and all(row.gain <= row.error for row in gains):
        advice = _distribution_advice(model)
    if not eligible:
        advice = advice or _node_advice(question, left_out)
    effective, drawn = min(valuer.counts, default=(None, None))
    require_effective(effective, drawn)
    return Information(
        model=question.model.name,
        warnings=(
            *all_warnings(valuer.rough),
            *([MISSED] if missed else []),
        ),
        decision=decision,
        expected_utility=valuer.base.best,
        error=float(valuer.base.errors[-1]),
        span=question.span,
        attribute=attribute,
        noise=noise,
        nodes=tuple(sorted(gains, key=lambda row: -row.gain)),
        left_out=tuple(left_out),
        advice=advice,
        everything=everything,
        effective_draws=effective,
        draws=row_counts(valuer.rough),
        limits_risk=question.network.has_chances,
        unit=model.objective.unit if model.objective else None,
    )


def _distribution_advice(model: Model) -> str | None:
    """For a model with parameters that have only a range."""
    ranged = {
        name: x
        for name, x in model.parameters.items()
        if (x.low, x.high) != (None, None) and name not in model.settings
    }
    if not ranged:
        return None
    name, first = next(iter(ranged.items()))
    low, high = (first.value if x is None else x for x in (first.low, first.high))
    triangle = f"{{triangular: {{min: {low:.12g}, mode: {first.value:.12g}, max: {high:.12g}}}}}"
    return (
        f"A `low` and a `high` do not say how likely each value is. To value "
        f"{listing(ranged, 'or', 4)}, write a distribution in their place, such as "
        f"`{name}: {triangle}`."
    )


def _node_advice(question: Question, left_out: Sequence[LeftOut]) -> str | None:
    """For a model in which no node could be valued."""
    model, decided = question.model, question.network.downstream()
    for name in (row.node for row in left_out if row.node in model.repeated):
        first = instance(name, 1)
        if model.spec.nodes[name].formula is None and candidates(question, [first])[0]:
            return f"To value one period of a node, name it, as in {quoted(first)}."
    if block := chosen_block(question):
        return (
            f"To value what is unknown about one {block.name}, give it a distribution in "
            f"`parameters` or `nodes`, under `{block.name}` in `items`."
        )
    return _SHARED if decided.keys() & {row.node for row in left_out} else None


def _check(question: Question, names: Sequence[str], noise: float | None) -> None:
    model, network = question.model, question.network
    nodes = [
        *model.structure.nodes,
        *(name for name in network.nodes() if not isinstance(name, Helper)),
    ]
    for name in set(names).difference(nodes):
        if network.repeating(name):
            continue
        if question.uncertain_form and name in question.uncertain_form.model.uncertain:
            raise DeunError(
                f"--base-case fixes {quoted(name)}, so there is nothing to find out\nLeave it out."
            )
        if name in model.parameters:
            raise DeunError(
                f"the parameter {quoted(name)} has one value, so there is nothing to find out\n"
                "Give it a distribution, such as `{triangular: {min: 1, mode: 2, max: 4}}`."
            )
        if name == "weights" and not model.objective:
            raise DeunError(
                "the weights are all fixed, so there is nothing to find out about them\n"
                "Write them as `ranked`, as `unranked`, or as `swings` with ranges."
            )
        raise DeunError(f"{quoted(name)} is not a node. {suggest(name, dict.fromkeys(nodes))}")
    if noise is not None and not 0 <= noise < math.inf:
        raise DeunError("--noise is a standard deviation, so it must be 0 or more")
    if noise is not None and names and not any(map(network.is_quantity, names)):
        raise DeunError(
            f"--noise is for quantities, and {listing(names)} is categorical\n"
            "Add the imperfect test as a categorical child, and value that."
        )


def candidates(question: Question, names: Sequence[str] = ()) -> tuple[list[str], list[LeftOut]]:
    """The nodes that could be known before the first decision, and why the others cannot."""
    model, decisions = question.model, question.network.decisions
    causes, first = question.network.downstream(), next(iter(decisions), None)
    seen = decisions[first].observes if first else ()
    eligible, left_out, averaged = [], [], averaged_nodes(model.network)
    for name in dict.fromkeys(names or [*model.uncertain, *model.structure.nodes]):
        if name in question.given:
            left_out.append(LeftOut(name, "it is given"))
        elif name in model.observed:
            left_out.append(LeftOut(name, "it is observed"))
        elif name in seen:
            left_out.append(LeftOut(name, f"it is already observed by {first}"))
        elif name in model.repeated:
            left_out.append(LeftOut(name, "it has a value in each period"))
        elif name in causes:
            cause = "selection" if question.network.is_selection else f"decision {causes[name]}"
            left_out.append(LeftOut(name, f"it depends on the {cause}"))
        elif template(name)[0] in averaged:
            left_out.append(
                LeftOut(name, "it varies within the cohort of a mean(), which shares one option")
            )
        elif averaged and (above := averaged & {*names_in(question.network.ancestors([name]))}):
            reason = f"it depends on {min(above)}, which varies within the cohort of a mean()"
            left_out.append(LeftOut(name, reason))
        else:
            eligible.append(name)
    if names:
        return eligible, left_out
    is_costly = question.is_portfolio or len(eligible) > _MANY
    most = _OF_COSTLY_ITEMS if is_costly else _OF_ITEMS
    kept, which = of_leading_items(question, eligible, model.blocks.item, most, to_learn=True)
    reason, valued = f"only {which} are valued; name another to value it", set(kept)
    return kept, left_out + [LeftOut(name, reason, True) for name in eligible if name not in valued]
