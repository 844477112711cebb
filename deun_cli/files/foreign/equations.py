"""Turns GeNIe's and Netica's equations into formulas."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from deun_cli import limits
from deun_cli.errors import DeunError
from deun_cli.files.foreign.diagram import Diagram, Variable
from deun_cli.model.factor import Array
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.syntax import BadFormula, Syntax, parse
from deun_cli.model.numbers import parse_number
from deun_cli.model.resolve.model import resolve
from deun_cli.phrases import quoted

_SAME = ("abs", "exp", "ln", "log10", "sqrt", "min", "max", "round", "floor", "if", "and", "or")
_REWRITTEN = {
    ("log", 2): "(ln({0}) / ln({1}))",
    ("log2", 1): "(ln({0}) / ln(2))",
    ("pow10", 1): "(10^({0}))",
    ("trim", 3): "min(max({0}, {1}), {2})",
    ("sign", 1): "((({0}) > 0) - (({0}) < 0))",
    ("truncate", 1): "if(({0}) < 0, -floor(-({0})), floor({0}))",
    ("tanh", 1): "(2 * logistic(2 * ({0})) - 1)",
    ("pi", 0): "3.141592653589793",
}
# GeNIe's distributions: the family, and its keys in the order of the arguments.
_DISTRIBUTIONS: dict[tuple[str, int], tuple[str, tuple[str, ...], dict[str, int]]] = {
    ("normal", 2): ("normal", ("mean", "sd"), {}),
    ("truncnormal", 3): ("normal", ("mean", "sd", "min"), {}),
    ("truncnormal", 4): ("normal", ("mean", "sd", "min", "max"), {}),
    ("uniform", 2): ("uniform", ("min", "max"), {}),
    ("triangular", 3): ("triangular", ("min", "mode", "max"), {}),
    ("beta", 2): ("beta", ("alpha", "beta"), {}),
    ("binomial", 2): ("binomial", ("n", "p"), {}),
    ("bernoulli", 1): ("binomial", ("p",), {"n": 1}),
    ("poisson", 1): ("poisson", ("mean",), {}),
    ("lognormal", 2): ("lognormal", ("meanlog", "sdlog"), {}),
    ("gamma", 2): ("gamma", ("shape", "scale"), {}),
    ("exponential", 1): ("gamma", ("rate",), {"shape": 1}),
    ("weibull", 2): ("weibull", ("scale", "shape"), {}),
}
# Tools differ in what the arguments of these mean.
_AMBIGUOUS = ("lognormal", "gamma", "exponential", "weibull")
_PIECE = re.compile(r'"[^"]*"|[(),?:]|[^"(),?:]+|"')


class Untranslatable(Exception):
    pass


def _with_ifs(text: str) -> str:
    """`a ? b : c` becomes if(a, b, c), and C's signs of logic become words."""
    levels: list[list[str]] = [[]]

    def joined(pieces: list[str]) -> str:
        while "?" in pieces:
            ask = len(pieces) - 1 - pieces[::-1].index("?")
            if ":" not in pieces[ask:]:
                raise Untranslatable("a ? without its :")
            colon = pieces.index(":", ask)
            start = max((i + 1 for i in range(ask) if pieces[i] in ",?:"), default=0)
            end = next((i for i in range(colon + 1, len(pieces)) if pieces[i] in ",:"), len(pieces))
            parts = pieces[start:ask], pieces[ask + 1 : colon], pieces[colon + 1 : end]
            pieces[start:end] = [f"if({', '.join(map(''.join, parts))})"]
        return "".join(pieces).replace(",", ", ") if '"' not in "".join(pieces) else "".join(pieces)

    for piece in _PIECE.findall(text):
        if piece == "(":
            levels.append([])
        elif piece == ")" and len(levels) > 1:
            inner = joined(levels.pop())
            levels[-1].append(f"({inner})")
        else:
            words = piece.replace("&&", " and ").replace("||", " or ")
            levels[-1].append(piece if piece.startswith('"') else words)
    return "(".join(map(joined, levels))


class Translator:
    """Rewrites one equation as a formula, and collects the distributions in it as `draws`.

    `numbers` gives what a name stands for, where it is not compared with a state.
    """

    def __init__(
        self, numbers: Callable[[str], str], states: Mapping[str, Sequence[str]], netica: bool
    ) -> None:
        self.numbers, self.states, self.netica = numbers, states, netica
        self.draws: list[dict[str, Any]] = []
        self.readings: dict[str, None] = {}
        self.regrouped: dict[str, str] = {}  # powers that GeNIe reads unlike us, and how
        self.name_draw: Callable[[int], str] = str
        self.source = ""

    def formula(self, text: str) -> str:
        if len(text) > limits.FORMULA_LENGTH:
            raise Untranslatable(f"more than {limits.FORMULA_LENGTH:,} characters")
        try:
            self.source = _with_ifs(text)
            return self._text(parse(self.source), whole=True)
        except BadFormula as bad:
            raise Untranslatable(f"something that cannot be read ({bad.message})") from None

    def _text(self, syntax: Syntax, whole: bool = False) -> str:
        if syntax.kind == "number":
            return syntax.word
        if syntax.kind == "name":
            return self.numbers(syntax.word)
        if syntax.kind == "call":
            text = self._called(syntax)
        elif not self.netica and len(operands := self._powers(syntax)) > 1:
            text = self._from_the_left(syntax, operands)
        elif syntax.signs[:1] in (("==",), ("!=",)) and (same := self._is(*syntax.parts)):
            text = same if syntax.signs[0] == "==" else f"not {same}"
        elif syntax.kind in ("text", "index"):
            raise Untranslatable(f"{quoted(syntax.word)} where it needs a number")
        else:
            parts = [*map(self._text, syntax.parts)]
            signs = syntax.signs or ("^",) * (len(parts) - 1)
            text = {"negate": "-", "not": "not "}.get(syntax.kind, "") + parts[0]
            text += "".join(f" {sign} {part}" for sign, part in zip(signs, parts[1:], strict=True))
        if len(text) > limits.FORMULA_LENGTH:
            raise Untranslatable(f"more than {limits.FORMULA_LENGTH:,} characters")
        return text if whole or syntax.kind == "call" else f"({text})"

    def _powers(self, syntax: Syntax) -> list[tuple[int, Syntax]]:
        """The operands of a run such as -a^b^-c, each with the count of its minus signs."""
        if syntax.kind not in ("negate", "power"):
            return [(0, syntax)]
        *base, last = syntax.parts
        bracketed = "(" in self.source[base[0].end if base else syntax.start : last.start]
        (signs, first), *rest = [(0, last)] if bracketed else self._powers(last)
        return [*((0, x) for x in base), (signs + (not base), first), *rest]

    def _from_the_left(self, syntax: Syntax, operands: list[tuple[int, Syntax]]) -> str:
        """A run of powers as GeNIe's manual has it: minus signs first, and then left to right."""

        def joined(text: Callable[[Syntax], str], sign: str) -> str:
            parts = [f"(-{text(x)})" if signs % 2 else text(x) for signs, x in operands]
            return reduce(lambda base, exponent: f"({base}{sign}{exponent})", parts)[1:-1]

        def written(part: Syntax) -> str:
            text = self.source[part.start : part.end]
            return text if part.kind in ("number", "name", "call") else f"({text})"

        exponent = operands[1][1]
        odd = exponent.kind == "number" and (parse_number(exponent.word) or 0) % 2 == 1
        if len(operands) > 2 or (operands[0][0] % 2 and not odd):
            self.regrouped[written(syntax)[1:-1]] = joined(written, "^")
        return joined(self._text, " ^ ")

    def _is(self, left: Syntax, right: Syntax) -> str | None:
        for node, state in ((left, right), (right, left)):
            named = state.kind == "text" or (self.netica and state.kind == "name")
            if node.kind == "name" and named and state.word in self.states.get(node.word, ()):
                return f'{node.word} == "{state.word}"'
        return None

    def _called(self, syntax: Syntax) -> str:
        word, parts = syntax.word.lower(), syntax.parts
        if word == "switch" and len(parts) > 2:
            nested = self._text(parts[-1], whole=True) if len(parts) % 2 == 0 else "0"
            for case, value in reversed(list(zip(parts[1::2], parts[2::2], strict=False))):
                same = self._is(parts[0], case) or f"{self._text(parts[0])} == {self._text(case)}"
                nested = f"if({same}, {self._text(value, whole=True)}, {nested})"
            return nested
        args = [self._text(part, whole=True) for part in parts]
        if word in _SAME or (self.netica and word == "log" and len(args) == 1):
            return f"{word}({', '.join(args)})"
        if (word, len(args)) in _REWRITTEN:
            return _REWRITTEN[word, len(args)].format(*args)
        if word == "sum" and args:
            return f"({' + '.join(f'({arg})' for arg in args)})"
        if word == "choose" and len(args) > 1:
            terms = (f"if(({args[0]}) == {i}, {arg}, 0)" for i, arg in enumerate(args[1:]))
            return f"({' + '.join(terms)})"
        if self.netica or (word, len(args)) not in _DISTRIBUTIONS:
            raise Untranslatable(f"the function {syntax.word}(), which deun does not have")
        family, keys, fixed = _DISTRIBUTIONS[word, len(args)]
        if word in _AMBIGUOUS:
            self.readings[f"{syntax.word}({', '.join(keys)})"] = None
        self.draws.append({family: {**fixed, **dict(zip(keys, args, strict=True))}})
        return self.name_draw(len(self.draws))


def netica_formula(
    equation: str,
    variable: Variable,
    constants: Mapping[str, float],
    fixed: Collection[str],
    diagram: Diagram,
) -> tuple[str, dict[str, float]]:
    """An equation's right side as a formula, and its parameters: the constants not in `fixed`."""
    parameters: dict[str, float] = {}

    def numbers(name: str) -> str:
        if name not in constants:
            raise Untranslatable(name)
        if name in fixed:
            return f"({constants[name]!r})"
        parameters[name] = constants[name]
        return name

    states = {name: diagram.variables[name].states for name in (*variable.parents, variable.name)}
    return Translator(numbers, states, netica=True).formula(equation.partition("=")[2]), parameters


def netica_table(
    equation: str, variable: Variable, constants: Mapping[str, float], diagram: Diagram
) -> Array | None:
    """The table that an equation gives, for a number or as `P(x | a) = ...`; else None."""
    axes = list(variable.parents)
    if variable.kind == "chance":
        if not re.match(rf"[Pp]\s*\(\s*{re.escape(variable.name)}\s*[|)]", equation):
            return None
        axes.append(variable.name)
    states = {name: diagram.variables[name].states for name in axes}
    try:
        formula, _ = netica_formula(equation, variable, constants, constants, diagram)
        objective = resolve({"decisions": states, "maximize": formula}).network.objective
        assert objective is not None
        table = table_of(objective).spread({name: len(x) for name, x in states.items()}).values
    except (Untranslatable, DeunError):
        return None
    if variable.kind == "chance" and not np.allclose(table.sum(axis=-1), 1):
        return None
    return table if np.isfinite(table).all() else None
