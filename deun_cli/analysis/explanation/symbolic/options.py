"""Sums the scenarios of each option, and checks the result against the engine's."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from deun_cli.analysis.explanation.latex import Labels, aligned
from deun_cli.analysis.explanation.symbolic.reading import NoFormula, Scenario
from deun_cli.analysis.explanation.symbolic.utility import mean, present, utility
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.model.network import Curve, Network, Shape
from deun_cli.phrases import quoted

_SCENARIOS, _ATTRIBUTES, _NODES, _OPERATIONS = 256, 5, 40, 1500
_DIGITS = 12


def option_formulas(question: Question) -> tuple[list[tuple[str | None, str, str]], str]:
    """Each option with its expression as text and as LaTeX, and the LaTeX of them all."""
    question.model.require()
    _check(question)
    model, solution = question.model, question.at(budget.CONTEXT).solution
    labels, rows, blocks = Labels([*model.parameters, *question.options], listed=False), [], []
    for i, option in enumerate(question.options or [None]):
        if i in solution.unvalued:
            continue
        policy = solution.policy(i) if question.decision else solution.policy()
        found = _expected(question, question.under(policy), option)
        value = float(present(Scenario(model, {}), found)) * (
            model.objective.sign if model.objective else 1
        )
        allowed = solution.errors[i] + 1e-7 * max(question.span, abs(value))
        if not abs(value - solution.values[i]) <= allowed:
            raise NoFormula(
                "a probability is rescaled or a value is capped, which no expression would show"
            )
        if sympy.count_ops(found := _decimal(found)) > _OPERATIONS:
            raise NoFormula("its expression is too long to read")
        names = {symbol: labels(symbol.name) for symbol in found.free_symbols}
        terms = [_factors(term, names) for term in sympy.Add.make_args(found)]
        left = r"\mathrm{E}" + (f"({labels(option)})" if option else "")
        blocks.append(aligned(left, terms))
        rows.append(
            (
                option,
                _Printer().doprint(found).replace("**", "^"),
                sympy.latex(found, symbol_names=names),
            )
        )
    return rows, labels.legend() + "\n".join(blocks)


def _check(question: Question) -> None:
    model = question.model
    if model.periods or model.network.amounts:
        raise NoFormula("it has periods" if model.periods else "it has a decision on an amount")
    if question.is_portfolio:
        raise NoFormula("it is a portfolio of many decisions")
    if model.observed:
        raise NoFormula("it has evidence of its own")
    network = question.network
    for name in (*network.observed(), *question.given):
        if model.network.is_quantity(name):
            raise NoFormula(f"the quantity {quoted(name)} is observed")
    for name, curve in network.utilities.items():
        if isinstance(curve, Shape):
            raise NoFormula(f"the utility of {quoted(name)} is a formula, or is uncertain")
        if isinstance(curve, Curve) and curve.kinked:
            raise NoFormula(f"the utility of {quoted(name)} has kinks, from `points` or `clip`")
    if len(network.utilities) > _ATTRIBUTES or len(network.pruned().nodes()) > _NODES:
        raise NoFormula(f"it has more than {_ATTRIBUTES} attributes or {_NODES} nodes")


def _expected(question: Question, applied: Network, option: str | None) -> Any:
    taken = {str(question.decision): option} if option else {}
    total = mass = sympy.Integer(0)
    for count, states in enumerate(_scenarios(question, applied, taken)):
        if count == _SCENARIOS:
            raise NoFormula(f"it has more than {_SCENARIOS} combinations of states")
        scenario = Scenario(question.model, states)
        chance = math.prod(
            (_chance(scenario, n) for n in states if n in question.network.states),
            start=sympy.Integer(1),
        )
        total += mean(scenario, chance * utility(scenario))
        mass += mean(scenario, chance)
    if total.is_polynomial() and sympy.count_ops(total) < 10 * _OPERATIONS:
        total = min(total, sympy.expand(total), key=sympy.count_ops)
    return total / mass if question.given.keys() & question.network.states.keys() else total


def _scenarios(
    question: Question, applied: Network, taken: dict[str, str]
) -> Iterator[dict[str, str]]:
    """Every combination of options and states that can happen, with parents first."""
    model, given = question.model, {name: str(value) for name, value in question.given.items()}
    needed = {
        *model.network.pruned().nodes(),
        *model.network.ancestors(given),
        *model.spec.decisions,
    }
    ordering = {
        **model.network.categoricals,
        **{
            n: applied.categoricals[n]
            for n in question.network.decisions
            if n in applied.categoricals
        },
    }
    graph = replace(model.network, categoricals=ordering)
    names = [n for n in graph.order([*model.spec.decisions, *graph.nodes()]) if n in needed]
    names = [name for name in names if name in model.spec.decisions or name in graph.states]

    def extend(states: dict[str, str], rest: list[str]) -> Iterator[dict[str, str]]:
        if not rest:
            yield states
            return
        name = rest[0]
        if name in taken or name in given:
            choices = [{**given, **taken}[name]]
        elif name in model.spec.decisions:
            index = {
                n: applied.states[n].index(s) for n, s in states.items() if n in applied.states
            }
            choices = [applied.states[name][applied.categoricals[name].at(index).values.argmax()]]
        else:
            choices = list(graph.states[name])
        for choice in choices:
            longer = {**states, name: choice}
            if name not in graph.states or _chance(Scenario(model, longer), name) != 0:
                yield from extend(longer, rest[1:])

    return extend({}, names)


def _chance(scenario: Scenario, name: str) -> Any:
    node = scenario.model.spec.nodes[name]
    written = scenario.row(node.categorical or [])[1].p
    if isinstance(written, str):
        each = (Scenario(scenario.model, scenario.states | {name: x}) for x in node.states or ())
        return scenario.read(written) / sympy.expand(sum(own.read(written) for own in each))
    entries = (
        written if isinstance(written, dict) else dict(zip(node.states or (), written, strict=True))
    )
    p = {state: scenario.read(text) for state, text in entries.items() if text != "rest"}
    total = sympy.expand(sum(p.values(), sympy.Integer(0)))
    if len(p) < len(entries):
        state = scenario.states[name]
        return p.get(state, 1 - total if state in entries else sympy.Integer(0))
    return p.get(scenario.states[name], 0) / total


def _decimal(value: Any) -> Any:
    """Fractions as the decimals that were typed, and constants worked out."""
    if value.is_Integer or (not value.args and not value.is_number):
        return value
    if value.is_number:
        return value.evalf(_DIGITS)
    if value.is_Pow:
        return _decimal(value.base) ** value.exp
    if value.is_Add or value.is_Mul:
        constant, rest = value.as_independent(*value.free_symbols)
        return value.func(_decimal(constant), *map(_decimal, value.func.make_args(rest)))
    return value.func(*map(_decimal, value.args)) if isinstance(value, sympy.exp) else value


def _factors(term: Any, names: dict[Any, str]) -> list[str]:
    sign, term = ("- ", -term) if term.could_extract_minus_sign() else ("", term)
    texts = []
    for factor in term.as_ordered_factors():
        text = sympy.latex(factor, symbol_names=names)
        texts.append(rf"\left({text}\right)" if factor.is_Add else text)
    return [sign + texts[0], *(rf"\cdot {text}" for text in texts[1:])]


class _Printer(StrPrinter):  # type: ignore[misc]
    """Writes a formula as a model file would."""

    def _print_Symbol(self, symbol: Any) -> str:
        return str(symbol.name if symbol.name.isidentifier() else f"`{symbol.name}`")

    def _print_Float(self, value: Any) -> str:
        return f"{float(value):.{_DIGITS}g}"
