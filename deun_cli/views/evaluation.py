"""The ranking of the options and the policies, in words and as tables."""

from collections.abc import Sequence

from deun_cli.analysis.evaluate import Evaluation, OptionValue
from deun_cli.analysis.policies import Policy
from deun_cli.analysis.rules import Condition, Rule
from deun_cli.engine.solution import Plan
from deun_cli.model.problems import counted, listing
from deun_cli.views.data import to_csv
from deun_cli.views.numbers import beside, decimals_for, fixed
from deun_cli.views.terminal import say, show, table

SHOWN_RULES = 40
_METHODS = {"backward": "closed form", "jtree": "junction tree", "sampling": "sampling"}


def ranked(result: Evaluation) -> list[OptionValue]:
    return sorted(result.options, key=lambda row: -row.expected_utility)


def decimals(result: Evaluation) -> int:
    gaps = [result.expected_utility - row.expected_utility for row in result.options]
    return decimals_for(result.span, _error(result), gaps)


def _error(result: Evaluation) -> float:
    return max([result.error, *(row.error for row in result.options)])


def verdict(result: Evaluation) -> str:
    value = fixed(result.expected_utility, decimals(result))
    worth = f"an expected utility of {value}"
    if result.decision is None:
        return f"The expected utility is {value}. No decision is open."
    if not result.optimal:
        seen = listing(result.policies[0].observes) or "what is observed"
        return f"The best option depends on {seen}. The rules give {worth}."
    if len(result.optimal) == 1:
        return f"The best option for {result.decision} is {result.optimal[0]}, with {worth}."
    if _error(result) < 1e-11 * max(result.span, abs(result.expected_utility)):
        return f"{listing(result.optimal)} tie for best, with {worth}."
    return (
        f"{listing(result.optimal)} cannot be told apart: their expected utilities, about {value}, "
        "differ by less than the error. A smaller --tolerance may part them."
    )


def option_rows(result: Evaluation) -> list[tuple[str, str, str, str]]:
    """Option, expected utility, gap to the best, and mark."""
    places = decimals(result)
    mark = "best" if len(result.optimal) == 1 else "tied"
    rows = (
        []
        if result.optimal
        else [("(by the rules)", fixed(result.expected_utility, places), "", "best")]
    )
    for row in ranked(result):
        best = row.option in result.optimal
        gap = "" if best else fixed(row.expected_utility - result.expected_utility, places)
        rows.append((row.option, fixed(row.expected_utility, places), gap, mark * best))
    return rows


def method_line(result: Evaluation) -> str:
    plan, error = result.plan, _error(result)
    if plan.points is None:
        observed = any(c.spread for p in result.policies for rule in p.rules for c in rule.when)
        method = _METHODS[result.method] + ", with quadrature over what is observed" * observed
        return f"Method: {method}; error about {error:.0e}."
    stop = "tolerance met" if error <= plan.tolerance else "budget spent"
    return f"Method: sampling, {plan.points:,} points; error within {error:.1e} (99%); {stop}."


def shown_policies(result: Evaluation) -> list[Policy]:
    """All but a first decision that simply takes its best option."""
    return [p for p in result.policies if p.observes or p.decision != result.decision]


def rule_rows(rules: Sequence[Rule]) -> list[tuple[str, str]]:
    return [(" and ".join(map(_condition, rule.when)) or "always", rule.option) for rule in rules]


def _condition(condition: Condition) -> str:
    node, above, at_most = condition.node, condition.above, condition.at_most
    if condition.states:
        return f"{node} is {listing(condition.states, 'or', most=1000)}"
    if condition.equals is not None:
        return f"{node} = {_threshold(condition.equals, condition)}"
    if above is None:
        return (
            f"{node} <= {_threshold(at_most, condition)}"
            if at_most is not None
            else f"any other {node}"
        )
    if at_most is None:
        return f"{node} > {_threshold(above, condition)}"
    return f"{_threshold(above, condition)} < {node} <= {_threshold(at_most, condition)}"


def _threshold(value: float, condition: Condition) -> str:
    spread = condition.spread or 0.0
    return beside(0.0 if abs(value) < 1e-7 * spread else value, spread)


def print_evaluation(result: Evaluation) -> None:
    say(result.model, "bold")
    say(verdict(result))
    if result.options:
        options = table("Option", ">Expected utility", ">Gap to best", "")
        for row in option_rows(result):
            options.add_row(*row, style="bold green" if row[3] else None)
        say()
        show(options)
    for policy in shown_policies(result):
        say()
        _print_policy(policy)
    say()
    say(method_line(result), "dim")


def _print_policy(policy: Policy) -> None:
    if not policy.observes:
        say(f"Then for {policy.decision}: always {policy.rules[0].option}.")
        return
    say(f"Rules for {policy.decision}:", "bold")
    if policy.rules:
        rules = table("If", "Choose")
        for row in rule_rows(policy.rules[:SHOWN_RULES]):
            rules.add_row(*row)
        show(rules)
    if len(policy.rules) > SHOWN_RULES:
        say(f"{counted(len(policy.rules) - SHOWN_RULES, 'more rule')}; --json lists all.")
    if policy.note:
        say(policy.note)


def plan_lines(plan: Plan) -> str:
    memory = f"{plan.memory / 2**20:,.0f} MiB" if plan.memory >= 2**20 else "under 1 MiB"
    return (
        f"method: {plan.method}\n"
        f"largest clique: {listing(plan.clique) or 'none'} ({counted(plan.cells, 'cell')})\n"
        f"estimated memory: {memory}\n"
        f"tolerance: {plan.tolerance:.1e}"
    )


def evaluation_csv(result: Evaluation) -> str:
    rows: list[tuple[object, ...]] = [
        (
            result.decision,
            r.option,
            r.expected_utility,
            r.error,
            str(r.option in result.optimal).lower(),
        )
        for r in ranked(result)
    ]
    if not result.optimal:
        rows.insert(0, (result.decision or "", "", result.expected_utility, result.error, "true"))
    return to_csv([("decision", "option", "expected_utility", "error", "optimal"), *rows])
