"""Takes expressions apart: into terms, into an affine form, or backwards to one quantity."""

from collections.abc import Callable, Sequence

from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    constant,
    parts_of,
    postorder,
    truth,
)
from deun_cli.model.formulas.operations import TINY

# A term that uses no more names than this is as cheap whole as in pieces.
_NARROW = 1
# Splitting the weights too may cost so many times the first pass, and this much more.
_RESPLITS, _FREE_WORK = 10, 20_000


def linear_places(expr: Expr) -> Sequence[int]:
    """The arguments in each of which, alone, the operation is linear."""
    if expr.op in ("add", "select", "mul", "gate"):
        return range(len(expr.args))
    return {"div": (0,), "where": (1, 2)}.get(expr.op, ())


def weight_of(expr: Expr, place: int) -> Expr:
    """What an argument is multiplied by."""
    if expr.op == "add":
        return UNIT
    if expr.op == "select":
        return constant(expr.data.map(lambda index: index == place))
    if expr.op == "where":
        return truth(expr.args[0]) if place == 1 else 1 - truth(expr.args[0])
    return UNIT / expr.args[1] if expr.op == "div" else expr.args[1 - place]


def expanded(root: Expr, opened: Callable[[Expr], Sequence[int]]) -> dict[Expr, Expr]:
    """The root as a weighted sum of the parts that are not opened, in one pass down."""
    places: dict[Expr, Sequence[int]] = {}

    def below(expr: Expr) -> list[Expr]:
        places[expr] = opened(expr)
        return [expr.args[place] for place in places[expr]]

    shares: dict[Expr, list[Expr]] = {root: [UNIT]}
    weights = {}
    for expr in reversed(list(postorder([root], below))):
        weight = add(*shares.pop(expr))
        for place in places[expr]:
            shares.setdefault(expr.args[place], []).append(weight * weight_of(expr, place))
        if not places[expr]:
            weights[expr] = weight
    return dict(reversed(weights.items()))


def linear_parts(root: Expr, is_wanted: Callable[[Expr], bool]) -> dict[Expr, Expr]:
    """The weight of each part of a sum, which is opened as far as the parts that are wanted."""
    holding: set[Expr] = set()
    for expr in parts_of(root):
        if is_wanted(expr) or not holding.isdisjoint(expr.args):
            holding.add(expr)

    def opened(expr: Expr) -> Sequence[int]:
        moving = [place for place, arg in enumerate(expr.args) if arg in holding]
        if is_wanted(expr) or not moving or not set(moving) <= set(linear_places(expr)):
            return ()
        return moving[:1] if expr.op in ("mul", "gate") else linear_places(expr)

    return expanded(root, opened)


def terms_of(root: Expr) -> list[Expr]:
    """Expressions that add up to the root, each of as few names as its form allows."""
    weights, size = _split(root)
    collected, allowed = [], _RESPLITS * size + _FREE_WORK
    for part, weight in weights.items():
        # A part that many periods share gathers a weight that is a sum over them all.
        shares = [weight]
        if (weight.names is None or len(weight.names) > _NARROW) and allowed > 0:
            inner, size = _split(weight)
            shares, allowed = [call("gate", w, x) for x, w in inner.items()], allowed - size
        collected += [call("gate", share, part) for share in shares]
    return collected


def _split(root: Expr) -> tuple[dict[Expr, Expr], int]:
    """The weight of each part, and how many expressions were looked at."""

    def width(expr: Expr) -> float:
        return float("inf") if expr.names is None else len(expr.names)

    places: dict[Expr, Sequence[int]] = {}
    for expr in parts_of(root):
        linear = linear_places(expr) if width(expr) > _NARROW or expr is root else ()
        if expr.op in ("mul", "gate", "div"):
            sums = [place for place in linear if places[expr.args[place]]]
            linear = sorted(sums, key=lambda place: -width(expr.args[place]))[:1]
        places[expr] = linear
    return expanded(root, places.__getitem__), len(places)


def summands(root: Expr) -> list[Expr]:
    """The uncertain parts of which the root is a sum, with fixed weights."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        scales = expr.op in ("mul", "gate") and not all(arg.random for arg in expr.args)
        return expr.args if scales or expr.op == "add" else ()

    return [part for part in postorder([root], below) if part.random and not below(part)]


def affine_form(root: Expr, name: str | None = None) -> tuple[Expr, dict[str, Expr]] | None:
    """The intercept and the slopes on all the quantities, or on one. None if it is not affine."""

    def varies(expr: Expr) -> bool:
        return expr.random and (name is None or expr.names is None or name in expr.names)

    def opened(expr: Expr) -> Sequence[int]:
        moving = [place for place, arg in enumerate(expr.args) if varies(arg)]
        linear = linear_places(expr)
        if not moving or not all(place in linear for place in moving):
            return ()
        if expr.op in ("mul", "gate"):
            return moving if len(moving) == 1 else ()
        return linear

    weights = expanded(root, opened)
    if any(varies(part) and part.op != "var" for part in weights):
        return None
    intercept = add(*(weight * part for part, weight in weights.items() if not varies(part)))
    return intercept, {part.data[0]: weight for part, weight in weights.items() if varies(part)}


def solved_for(root: Expr, name: str, target: Expr) -> tuple[Expr, Expr] | None:
    """The one value of a quantity at which the root equals `target`, and the log of its slope on
    the target. The log is -inf where there is none. None if the root cannot be undone.
    """
    log_slope = NOTHING
    while root.op != "var":
        places = [i for i, arg in enumerate(root.args) if name in (arg.names or ())]
        if root.names is None or len(places) != 1:
            return None
        inner, valid = root.args[places[0]], UNIT
        if root.op == "add":
            target, slope = target - add(*(arg for arg in root.args if arg is not inner)), UNIT
        elif root.op in ("mul", "div") and places[0] in linear_places(root):
            slope = UNIT / weight_of(root, places[0])
            if (weight := root.args[1 - places[0]]).op == "const" and not weight.data.values.all():
                return None
            target = target * slope
        elif root.op == "div":
            slope, target = root.args[0] / (target * target), root.args[0] / target
        elif root.op == "exp":
            valid, slope, target = call("lt", NOTHING, target), UNIT / target, call("ln", target)
        elif root.op == "ln":
            slope = target = call("exp", target)
        elif root.op == "sqrt":
            valid, slope, target = call("le", NOTHING, target), target * 2, target * target
        elif root.op == "logistic":
            valid = call("lt", NOTHING, target * (1 - target))
            slope, target = UNIT / (target * (1 - target)), call("ln", target / (1 - target))
        elif hasattr(root.data, "undone") and not places[0]:
            target, slope = root.data.undone(target, *root.args[1:])
            valid = call("lt", NOTHING, slope)
        elif root.op in ("min", "max") and not root.args[1 - places[0]].random:
            ends = (target, root.args[1 - places[0]])
            valid, slope = call("lt", *ends[:: 1 if root.op == "min" else -1]), UNIT
        elif root.op == "hold":
            slope = UNIT
        else:
            return None
        step = call("ln", call("abs", slope))
        log_slope, root = log_slope + call("where", valid, step, NOTHING - 1 / TINY), inner
    return target, log_slope


def is_stepwise(root: Expr, counts: Callable[[str], bool] = lambda _: False) -> bool:
    """Whether it takes separate values only. `counts` says which quantities do."""

    def jumps(expr: Expr) -> bool:
        stepped = expr.data.step if expr.op == "lookup" else getattr(expr.data, "stepwise", False)
        return stepped or not expr.random or expr.op in ("lt", "le", "eq", "floor", "within")

    def below(expr: Expr) -> tuple[Expr, ...]:
        return () if jumps(expr) else expr.args[expr.op == "where" :]

    return all(counts(expr.data[0]) for expr in postorder([root], below) if expr.op == "var")


def is_whole(root: Expr, counts: Callable[[str], bool]) -> bool:
    """Whether its form makes it a whole number. `counts` says which quantities are."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        closed = expr.op in ("add", "mul", "select", "where", "min", "max", "abs", "total")
        return expr.args[expr.op == "where" :] if closed else ()

    return all(
        x.op in ("floor", "lt", "le", "eq")
        or (x.op == "var" and counts(x.data[0]))
        or (x.op == "const" and not (x.data.values % 1).any())
        for x in postorder([root], below)
        if not below(x)
    )


def zero_factors(root: Expr) -> list[Expr]:
    """The uncertain parts that make it 0 if any one of them is."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        if expr.op in ("mul", "gate", "select"):
            return expr.args
        powered = expr.op == "pow" and bounds(expr.args[1])[0] > 0
        return expr.args[:1] if powered or expr.op in ("abs", "sqrt", "div", "hold") else ()

    return [expr for expr in postorder([root], below) if expr.random and not below(expr)]
