"""The built-in functions of formulas, and what each requires of its arguments."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Protocol

from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, bounds, call, lift, truth


class Guard(Protocol):
    def __call__(self, place: int, value: Expr, role: str, **bounds: float | bool) -> Expr:
        """The argument at a place, with a requirement. `role` says what it is to the function."""


Function = Callable[[Sequence[Expr], Guard], Expr]


def divided(dividend: Expr, divisor: Expr, guard: Guard, place: int) -> Expr:
    return dividend / _nonzero(divisor, partial(guard, place, role="the divisor", divisor=True))


def _nonzero(divisor: Expr, held: Callable[[Expr], Expr]) -> Expr:
    """A table of signs in a product does not make it pass through 0, so it is held apart."""
    if divisor.op == "mul" and not all(arg.random for arg in divisor.args):
        return held(divisor.args[0]) * held(divisor.args[1])
    return held(divisor)


def power(args: Sequence[Expr], guard: Guard) -> Expr:
    base, exponent = args
    whole = call("eq", exponent, call("floor", exponent))
    role = "the base of a power"
    base = call("where", whole, base, guard(0, base, role, low=0.0))
    if bounds(exponent)[0] < 0:
        nonzero = guard(0, base, role, divisor=True)
        base = call("where", call("lt", exponent, NOTHING), nonzero, base)
    return base * base if exponent.number == 2 else call("pow", base, exponent)


def _log(args: Sequence[Expr], guard: Guard) -> Expr:
    return call(
        "ln", guard(0, args[0], "the argument of a log", low=0.0, strict=True, stand_in=1.0)
    )


def _logit(args: Sequence[Expr], guard: Guard) -> Expr:
    p = guard(0, args[0], "the argument of logit", low=0.0, high=1.0, strict=True, stand_in=0.5)
    return call("ln", p / (1 - p))


def _round(args: Sequence[Expr], guard: Guard) -> Expr:
    """Halves go away from 0, as in a spreadsheet."""
    scale = call("pow", lift(10.0), args[1]) if args[1:] else UNIT
    x = args[0] * scale
    up, down = call("floor", x + 0.5), -call("floor", 0.5 - x)
    return call("where", call("lt", x, NOTHING), down, up) / scale


def _mod(args: Sequence[Expr], guard: Guard) -> Expr:
    return args[0] - args[1] * call("floor", divided(args[0], args[1], guard, 1))


def both(a: Expr, b: Expr) -> Expr:
    return call("where", a, truth(b), NOTHING)


def either(a: Expr, b: Expr) -> Expr:
    return call("where", a, UNIT, truth(b))


def _plain(op: str) -> Function:
    return lambda args, _: call(op, *args)


def _folded(combine: Callable[[Expr, Expr], Expr]) -> Function:
    return lambda args, _: reduce(combine, args)


MANY = 1000
# Each with the least and the most arguments that it takes.
BUILT_IN: dict[str, tuple[int, int, Function]] = {
    **{op: (1, 1, _plain(op)) for op in ("exp", "abs", "floor", "logistic", "normal_cdf")},
    **{op: (2, MANY, _folded(partial(call, op))) for op in ("min", "max")},
    "ln": (1, 1, _log),
    "log": (1, 1, _log),
    "log10": (1, 1, lambda args, guard: _log(args, guard) / call("ln", lift(10.0))),
    "sqrt": (1, 1, lambda a, guard: call("sqrt", guard(0, a[0], "the argument of sqrt", low=0.0))),
    "logit": (1, 1, _logit),
    "round": (1, 2, _round),
    "mod": (2, 2, _mod),
    "if": (3, 3, _plain("where")),
    "and": (2, MANY, _folded(both)),
    "or": (2, MANY, _folded(either)),
}
