"""Finds the values in expressions that may be invalid, and when each of them counts."""

from collections.abc import Iterable, Iterator

from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    call,
    constant,
    lift,
    postorder,
    truth,
)


def guarded_holds(roots: Iterable[Expr]) -> Iterator[tuple[Expr, Expr]]:
    """Each value with a requirement, and what is 1 where some row or branch takes it."""
    roots = [root for root in roots if root.risky]
    ways: dict[Expr, list[Expr]] = {root: [UNIT] for root in roots}
    holds = []
    risky = postorder(roots, lambda expr: [arg for arg in expr.args if arg.risky])
    for expr in reversed(list(risky)):
        ins = dict.fromkeys(ways.pop(expr))
        taken = UNIT if UNIT in ins else next(iter(ins)) if len(ins) == 1 else truth(add(*ins))
        if expr.op == "hold":
            holds.append((expr, taken))
        for place, arg in enumerate(expr.args):
            if arg.risky:
                ways.setdefault(arg, []).append(taken * _branch(expr, place))
    return reversed(holds)


def _branch(expr: Expr, place: int) -> Expr:
    if expr.op == "select":
        return constant(expr.data.map(lambda index: index == place))
    if expr.op == "where" and place:
        return truth(expr.args[0]) if place == 1 else 1 - truth(expr.args[0])
    return UNIT


def breach(hold: Expr) -> Expr:
    """1 where the value is outside its bounds, or where a divisor is 0."""
    (value,), (least, most) = hold.args, hold.data.allowed
    if hold.data.divisor:
        return call("eq", value, NOTHING)
    below = call("lt", value, lift(least)) if least > -1e308 else NOTHING
    if hold.data.strict and hold.data.high < 1e308:
        return below + call("le", lift(hold.data.high), value)
    return below + (call("lt", lift(most), value) if most < 1e308 else NOTHING)
