"""Makes the question of one run: as the model stands, or as its base case."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.given import Given
from deun_cli.analysis.question import Outside, Question
from deun_cli.engine.expect import means
from deun_cli.engine.solution import Settings
from deun_cli.errors import DeunError
from deun_cli.model.families.family import Quantile
from deun_cli.model.formulas.expressions import Expr, parts_of, postorder
from deun_cli.model.network import Curve, Network
from deun_cli.model.problems import Invalid
from deun_cli.model.resolve.model import Model, with_settings
from deun_cli.model.spec.classes import Parameter
from deun_cli.phrases import listing
from deun_cli.refusals import NoFiniteMean

_AT_ONCE = 32  # means
_JUMPS_OR_KINKS = {"lt", "le", "eq", "floor", "within", "lookup", "min", "max", "abs"}


def ask(
    model: Model, given: Given, outside: Outside | None, settings: Settings, base_case: bool = False
) -> Question:
    question = Question(model, given, outside, settings)
    return _base_case(question) if base_case else question


def _base_case(question: Question) -> Question:
    """With each uncertain parameter at its `value`; the others then at their means."""
    model, written = question.model, question.model.spec.parameters
    owners = {name: x for name, x in model.scope.owners.items() if written[x].distributions()}
    if not owners:
        return question
    values: dict[str, object] = {
        name: repr(question.values[name]) if name in question.values else written[x].value
        for name, x in owners.items()
    }
    values |= {name: repr(model.settings[name]) for name in owners if name in model.settings}
    fractions = {}
    if lacking := [name for name, value in values.items() if value is None]:
        stated = {
            n: x
            for n, x in values.items()
            if x is not None and n in written and n not in question.given
        }
        known = replace(question, model=_fixed(model, stated))
        try:
            found = _means(network := known.informed, lacking, question.settings)
        except NoFiniteMean as refusal:
            message = f"--base-case needs the mean of {listing(refusal.causes)}, which is infinite"
            raise DeunError(f"{message}\nGive it a `value`.") from None
        values |= dict(zip(lacking, map(repr, found), strict=True))
        fractions = {
            x: y for x, y in zip(lacking, found, strict=True) if y % 1 and _is_count(network, x)
        }
    if names := _not_smooth_in(model.network, fractions):
        raise DeunError(_fractions_note({name: fractions[name] for name in names}))
    note = _fractions_note(fractions) if fractions else "That is in the base case."
    try:
        fixed = _fixed(model, values)
    except Invalid as invalid:
        told = (replace(x, message=f"{x.message}\n{note}") for x in invalid.problems)
        raise Invalid(told) from None
    base = replace(
        fixed,
        name=f"{model.name} (base case)",
        warnings=tuple(x for x in model.warnings if x.code != "correlation_cut"),
    )
    given = {name: x for name, x in question.given.items() if name not in base.parameters}
    return replace(question, model=base, given=given, uncertain_form=question)


def _is_count(network: Network, name: str) -> bool:
    """Whether a parameter takes whole numbers. A correlated one is a quantile of its family."""
    quantile = network.value(name).data
    return quantile.family.discrete if isinstance(quantile, Quantile) else network.is_count(name)


def _not_smooth_in(network: Network, names: Iterable[str]) -> list[str]:
    """Those of some quantities that enter a jump or a kink, directly or through formulas."""
    arguments: list[str | Expr] = [
        name for name, u in network.utilities.items() if isinstance(u, Curve) and u.kinked
    ]
    for part in parts_of(*network.roots()):
        if part.op in _JUMPS_OR_KINKS:
            arguments += part.args
        elif part.op == "where":
            arguments.append(part.args[0])

    def inputs(item: str | Expr) -> Sequence[str | Expr]:
        if isinstance(item, Expr):
            return item.own_names() if item.op == "var" else item.args
        # A node's own chance smooths whatever sets its distribution.
        return () if item in network.drawn else [*network.inputs(item)]

    reached = set(postorder(arguments, inputs))
    return [name for name in names if name in reached or network.value(name) in reached]


def _fractions_note(counts: dict[str, float]) -> str:
    placed = listing(f"{name} at {mean:.4g}" for name, mean in counts.items())
    nearest = round(next(iter(counts.values())))
    return (
        f"--base-case would put {placed}, where the model needs a whole number\n"
        f"Give it a `value` beside its distribution, such as `value: {nearest}`."
    )


def _fixed(model: Model, values: dict[str, object]) -> Model:
    """With some uncertain parameters, or all the parts of one, written as plain values."""
    spec, scope = model.spec, model.scope
    parameters: dict[str, Parameter] = {}
    for name, written in spec.parameters.items():
        own = [part for part in scope.parts(name) or [name] if part in values]
        fixed = {part: Parameter.model_validate({"value": values[part]}) for part in own}
        parameters |= fixed or {name: written}
    ties = [tie for tie in spec.correlations or () if values.keys().isdisjoint(tie.between)]
    spec = spec.model_copy(update={"parameters": parameters, "correlations": ties})
    return with_settings(replace(model, spec=spec), {})


def _means(network: Network, names: list[str], settings: Settings) -> list[float]:
    network, found = replace(network, decisions={}, objective=None).only(names), {}
    for name in () if network.likelihoods else names:
        # A correlation leaves a parameter's own mean as it is.
        value = network.value(name)
        own = (
            value.data.family.mean_of(value.args[1:]) if isinstance(value.data, Quantile) else value
        )
        if own.number is not None:
            found[name] = own.number
    rest = [name for name in names if name not in found]
    for some in np.array_split(rest, -(-len(rest) // _AT_ONCE)) if rest else ():
        solved = means(network, [*map(network.value, some.tolist())], settings)
        found |= dict(zip(some.tolist(), solved.values[:, 0].tolist(), strict=True))
    return [float(f"{found[name]:.15g}") for name in names]
