"""Many periods in brief: some round ones, and one policy for a run of them that share it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from deun_cli.analysis.evaluation.policies import Policy
from deun_cli.model.factor import template

_PERIODS = 12


def shown_periods(count: int) -> list[int]:
    """The first, the last, and round ones between."""
    step = next(s * 10**k for k in range(9) for s in (1, 2, 5) if count <= _PERIODS * s * 10**k)
    return sorted({1, *range(step, count + 1, step), count})


def over_runs(policies: Sequence[Policy]) -> list[Policy]:
    courses: dict[str, list[tuple[int, Policy]]] = {}
    for policy in policies:
        name, period = template(policy.decision)
        relative = relative_to(policy, name, period) if period else policy
        courses.setdefault(relative.decision, []).append((period or 0, relative))
    found = []
    for name, course in courses.items():
        runs = groupby(enumerate(course), key=lambda entry: (entry[1][1], entry[1][0] - entry[0]))
        for (policy, _), run in runs:
            first, *rest = (period for _, (period, _) in run)
            when = f"periods {first} to {rest[-1]}" if rest else f"period {first}"
            found.append(replace(policy, decision=f"{name} in {when}") if first else policy)
    return found


def relative_to(policy: Policy, name: str, period: int) -> Policy:
    """As the decision `name` would put it in that period: with `x` and `previous(x)`."""

    def seen(node: str) -> str:
        base, own = template(node)
        return (
            {period: base, period - 1: f"previous({base})"}.get(own, node)
            if own is not None
            else node
        )

    rules = (
        replace(rule, when=tuple(replace(c, node=seen(c.node)) for c in rule.when))
        for rule in policy.rules
    )
    return Policy(name, tuple(map(seen, policy.observes)), tuple(rules), policy.note)
