"""Reads a model's written numbers and formulas as SymPy expressions, for one scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from deun_cli.errors import DeunError
from deun_cli.model.dataset import label_key
from deun_cli.model.families import FAMILIES
from deun_cli.model.families.family import CUTS
from deun_cli.model.formulas.syntax import Syntax
from deun_cli.model.numbers import parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import quoted

_FUNCTIONS = {
    "exp": sympy.exp,
    "ln": sympy.log,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "floor": sympy.floor,
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "logistic": lambda x: 1 / (1 + sympy.exp(-x)),
    "logit": lambda p: sympy.log(p / (1 - p)),
}
_RELATIONS = {
    "<": sympy.Lt,
    "<=": sympy.Le,
    ">": sympy.Gt,
    ">=": sympy.Ge,
    "==": sympy.Eq,
    "!=": sympy.Ne,
}


class NoFormula(DeunError):
    def __init__(self, reason: str) -> None:
        super().__init__(
            f"--formula needs a small model in closed form, and {reason}\n"
            "`deun sensitivity` shows how the result moves with each parameter."
        )


def exact(value: float) -> Any:
    return sympy.Rational(f"{value:.15g}")


class Scenario:
    """`states` has every option and state. A normal node is affine in standard `noises`.

    A quantity of another family is a symbol, which `means` replaces where it enters linearly.
    """

    def __init__(self, model: Model, states: Mapping[str, str]) -> None:
        self.model, self.states, self.scope = model, dict(states), model.scope
        self.values: dict[str, Any] = {}
        self.noises: list[Any] = []
        self.means: dict[Any, Any] = {}

    def row(self, rows: Sequence[Any], ends: Mapping[str, str] | None = None) -> tuple[int, Any]:
        """The one that holds. `ends` says which attributes are at worst, and which at best."""
        known = {**self.states, **(ends or {})}

        def holds(name: str, wanted: object) -> bool:
            return known[name] in (wanted if isinstance(wanted, list) else [wanted])

        return next(
            (i, row)
            for i, row in enumerate(rows)
            if all(holds(*x) for x in (row.when or {}).items())
        )

    def read(self, written: object) -> Any:
        return self._value(self.scope.syntax(str(written)))

    def node(self, name: str) -> Any:
        if name in self.states:
            return exact(parse_number(self.states[name]) or 0.0)
        if name not in self.values:
            ((kind, rows),) = self.model.spec.nodes[name].distributions().items()
            row = self.row(rows)[1]
            found = (
                self.read(getattr(row, "is")) if kind == "formula" else self._drawn(name, kind, row)
            )
            self.values[name] = found
        return self.values[name]

    def _parameter(self, name: str) -> Any:
        known, written = self.model.parameters.get(name), self.model.spec.parameters.get(name)
        if known and not known.derived:
            return sympy.Symbol(name, real=True)
        if written is None or written.dirichlet or self.model.spec.correlations:
            raise NoFormula(f"{quoted(name)} is tied to other uncertain parameters")
        if name not in self.values:
            drawn = [self._drawn(name, *entry) for entry in written.distributions().items()]
            self.values[name] = drawn[0] if drawn else self.read(written.value)
        return self.values[name]

    def _drawn(self, name: str, kind: str, row: Any) -> Any:
        x = {k: self.read(v) for k, v in vars(row).items() if isinstance(v, str | int | float)}
        symbol = sympy.Dummy(name, real=True)
        if kind == "normal" and not {"min", "max"} & x.keys():
            self.noises.append(symbol)
            if row.interval:
                low, high = map(self.read, row.interval)
                score = sympy.sqrt(2) * sympy.erfinv(x.get("coverage", exact(0.9)))
                return (low + high) / 2 + (high - low) / 2 / score.evalf() * symbol
            slopes = (self.read(b) * self.node(p) for p, b in (row.coefficients or {}).items())
            sd = x["sd"] if "sd" in x else sympy.sqrt(x["variance"])
            return x.get("mean", x.get("intercept", 0)) + sum(slopes) + sd * symbol
        cut = kind in FAMILIES and FAMILIES[kind].optional == CUTS and {*CUTS} & x.keys()
        if cut or kind in ("quantiles", "total") or getattr(row, "interval", None):
            raise NoFormula(f"the mean of {quoted(name)} has no short form")
        self.means[symbol] = _mean(kind, x)
        return symbol

    def _row(self, syntax: Syntax) -> int:
        """That of the item which a cell or a chosen name is of."""
        if not syntax.parts:
            return int(syntax.data.row)
        row = syntax.data.block.row(self._operand(syntax.parts[0]) or "")
        if row is None:
            raise NoFormula(f"the item of {quoted(syntax.word)} has no short form")
        return int(row)

    def _operand(self, syntax: Syntax) -> Any:
        if syntax.kind == "chosen":
            return self._operand(syntax.parts[1 + self._row(syntax)])
        if syntax.kind == "cell":
            return syntax.data.column.texts[self._row(syntax)]
        found = self.scope.find(syntax.word) if syntax.kind == "name" else None
        if found and found.kind == "node" and found.name in self.states:
            return self.states[found.name]
        return syntax.word if syntax.kind == "text" else None

    def _value(self, syntax: Syntax) -> Any:
        syntax = self.scope.indexed(syntax)
        word = syntax.word.lower()
        if syntax.kind == "number":
            return exact(parse_number(word) or 0.0)
        if syntax.kind == "sum":
            return sympy.Add(*map(self._value, syntax.parts))
        if syntax.kind == "chosen":
            return self._value(syntax.parts[1 + self._row(syntax)])
        if syntax.kind == "cell":
            cell = syntax.data._replace(row=self._row(syntax))
            if np.isnan(
                value := self.model.set_cells.get(cell.path, cell.column.numbers[cell.row])
            ):
                raise NoFormula(f"{quoted(syntax.word)} has empty cells")
            return exact(value)
        if syntax.kind == "fault":
            raise NoFormula("some cells of the items are empty")
        if syntax.kind == "name":
            if found := self.scope.find(syntax.word):
                return (self._parameter if found.kind == "parameter" else self.node)(found.name)
            return sympy.pi if word == "pi" else sympy.Integer(word == "true")
        if syntax.signs[:1] in (("==",), ("!=",)):
            first, second = map(self._operand, syntax.parts)
            if first is not None and second is not None:
                kinds = {part.kind for part in syntax.parts}
                first, second = (
                    map(label_key, (first, second)) if "cell" in kinds else (first, second)
                )
                return sympy.Integer((first == second) == (syntax.signs[0] == "=="))
        if syntax.kind == "call" and (
            self.scope.table(syntax.word) or word not in (*_FUNCTIONS, "if")
        ):
            raise NoFormula(f"{syntax.word}() has no short form")
        parts = [*map(self._value, syntax.parts)]
        match syntax.kind:
            case "negate":
                return -parts[0]
            case "not":
                return 1 - _truth(parts[0])
            case "power":
                return parts[0] ** parts[1]
            case "call" if word == "if":
                return sympy.Piecewise((parts[1], sympy.Ne(parts[0], 0)), (parts[2], True))
            case "call":
                return _FUNCTIONS[word](*parts)
        total = parts[0]
        for sign, part in zip(syntax.signs, parts[1:], strict=True):
            total = _joined(total, sign, part)
        return total


def _truth(x: Any) -> Any:
    return sympy.Piecewise((1, sympy.Ne(x, 0)), (0, True))


def _joined(a: Any, sign: str, b: Any) -> Any:
    if sign in _RELATIONS:
        return sympy.Piecewise((1, _RELATIONS[sign](a, b)), (0, True))
    if sign in ("and", "or"):
        return (sympy.Min if sign == "and" else sympy.Max)(_truth(a), _truth(b))
    return {"+": a + b, "-": a - b, "*": a * b, "/": a / b}[sign]


def _mean(kind: str, x: Mapping[str, Any]) -> Any:
    if "mean" in x:
        return x["mean"]
    match kind:
        case "exponential":
            return 1 / x["rate"]
        case "pareto":
            return x["scale"] * x["shape"] / (x["shape"] - 1)
        case "bernoulli":
            return x["p"]
        case "lognormal" if "median" in x:
            return x["median"] * sympy.exp(x["sdlog"] ** 2 / 2)
        case "lognormal":
            return sympy.exp(x["meanlog"] + x["sdlog"] ** 2 / 2)
        case "gamma":
            return x["shape"] * x["scale"] if "scale" in x else x["shape"] / x["rate"]
        case "beta":
            return x["alpha"] / (x["alpha"] + x["beta"])
        case "weibull":
            return x["scale"] * sympy.gamma(1 + 1 / x["shape"])
        case "logistic":
            return x["location"]
        case "betabinomial":
            return x["n"] * x["alpha"] / (x["alpha"] + x["beta"])
        case "binomial":
            return x["n"] * x["p"]
    weight = {"uniform": 0, "triangular": 1, "pert": x.get("shape", 4)}[kind]
    return (x["min"] + weight * x.get("mode", 0) + x["max"]) / (2 + weight)
