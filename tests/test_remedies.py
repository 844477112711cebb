"""Advice is a claim: each remedy, when followed, leads to the right answer."""

import ast
import json
import math

import pytest
from scipy import integrate, stats
from support import CASES, ROOT, flat, positive_part, run

from deun_cli import refusals

norm = stats.norm


def lines(count, text):
    return "".join(text.format(i=i, before=i - 1) for i in range(count))


X = "nodes:\n  x: {normal: {mean: 0, sd: 1}}\n"
UNITS = "nodes:\n  x: {normal: {mean: 4, sd: 1}}\n"
COIN = "{states: [1, 0], categorical: {p: [0.5, 0.5]}}"
CHOICE = "decisions:\n  d: [1, 0]\n"
CURVED = "nodes:\n  x:\n    {}\n    range: {{worst: 0, best: 1}}\n    utility: {{rate: {}}}\n"
CLIPPED = ("best: 1}", "best: 1, outside: clip}")
CHAIN = "periods:\n  count: 3\n  nodes:\n    s:\n      states: [1, 0]\n      start: 1\n"
CHAIN += "      categorical: {p: [previous(s), rest]}\nmaximize: sum(s)\n"
GUESSES = """
parameters:
  slip: {uniform: {min: 0.1, max: 0.3}}
nodes:
  truth: {states: [1, 0], categorical: {p: [0.5, 0.5]}}
periods:
  count: 25
  decisions:
    guess: {options: [1, 0], observes: [hint]}
  nodes:
    hint: {states: [1, 0], categorical: {p: [slip + (1 - 2 * slip) * truth, rest]}}
maximize: sum(guess == truth)
"""
COUNTER = """
periods:
  count: 9000
  nodes:
    c: {states: [1, 0], categorical: {p: [0.5, 0.5]}}
    luck: {binomial: {n: 60, p: 0.5}}
    years: {start: 0, formula: "previous(years) + c"}
maximize: sum(min(years, 0.5 + luck) > 0)
"""
WATCHERS = (
    "parameters: {level: {normal: {mean: 0, sd: 1}}}\ndecisions:\n"
    + lines(3, "  d{i}: {{options: [1, 0], observes: [x{i}]}}\n")
    + "nodes:\n"
    + lines(3, "  x{i}: {{normal: {{mean: level, sd: 1}}}}\n")
    + "maximize: d0 * x0 + d1 * x1 + d2 * (x2 + level)"
)
# Only the empty selection is safe, and no one or two changes come any nearer to it.
NEEDLE = (
    "decisions:\n"
    + lines(30, "  d{i}: [0, 1]\n")
    + "maximize: 1"
    + lines(30, " + d{i}")
    + "\nrequire: ['not (0"
    + lines(30, " + d{i}")
    + " > 0)']"
)
NINE_COINS = (
    f"decisions:\n  a: {{min: 0, max: 1, observes: [{lines(9, 'c{i}, ')}]}}\nnodes:\n"
    + lines(9, "  c{i}: {{states: [1, 0], categorical: {{p: [0.5, 0.5]}}}}\n")
    + "maximize: a^2 * (2 * c0 - 1)"
)
FOR_EVER = CHAIN.replace("count: 3", "count: forever")
AGEING = """
periods:
  count: forever
  decisions: {act: {options: [0, 1], observes: [previous(age)], remembers: false}}
  nodes: {age: {start: 0, formula: previous(age) + act}}
maximize: npv(0.001, age == 1)
"""
# It is best to have one unit at the start of each period. That is left over half the time.
SHELF = """
periods:
  count: forever
  decisions: {order: {options: [0, 1], observes: [previous(stock)]}}
  require: [previous(stock) + order <= 2]
  nodes:
    sold: {bernoulli: {p: 0.5}}
    stock: {start: 0, formula: "max(previous(stock) + order - sold, 0)"}
minimize: npv(0.001, abs(stock) + 9 * (sold > previous(stock) + order))
"""
TWO_OFFERS = """
periods:
  count: forever
  decisions: {take: {options: [0, 1], observes: [a, b], remembers: false}}
  nodes:
    a: {normal: {mean: 0, sd: 1}}
    b: {normal: {mean: 0, sd: 1}}
maximize: npv(25%, take * a * b)
"""
SWITCHING = TWO_OFFERS.replace("[a, b]", "[a]").replace(
    "b: {normal: {mean: 0, sd: 1}}",
    "b: {start: 1, states: [1, -1], categorical: {p: [0.5 + 0.4 * previous(b), rest]}}",
)
LARGE_COUNTS = (
    "decisions:\n"
    + lines(3, "  d{i}: {{options: [1, 0], observes: [x{i}]}}\n")
    + "nodes:\n"
    + lines(3, "  x{i}: {{poisson: {{mean: 100000}}}}\n")
    + f"maximize: 0{lines(3, ' + d{i} * x{i}')}"
)
MANY_CAUSES = (
    "nodes:\n"
    + lines(23, "  c{i}: {{states: [1, 0], categorical: {{p: [0.5, 0.5]}}}}\n")
    + lines(23, "  x{i}: {{normal: {{mean: c{i}, sd: 1}}}}\n")
    + f"  y: {{normal: {{mean: 0{lines(23, ' + x{i}')}, sd: 1}}}}\n"
)
BOUNDED_RATIO = norm.cdf(-3) + integrate.quad(lambda x: norm.pdf(x - 4) / x, 1, 14)[0]


def clipped(law, rate):
    def utility(x):
        return math.expm1(rate * x) / math.expm1(rate) * law.pdf(x)

    return integrate.quad(utility, 0, 1)[0] + law.sf(1)


# The model, the words of the advice, the change that it asks for, and the value after that. A
# change is text to replace, or else the flags before and after.
REMEDIES = [
    (UNITS + "maximize: 1 / x", "divide by max(x, least)", ("/ x", "/ max(x, 1)"), BOUNDED_RATIO),
    (UNITS + "maximize: 1 / x^2", "divide by max(x, least)", ("x^2", "max(x, 1)"), BOUNDED_RATIO),
    (
        UNITS + "maximize: if(x > 0, 1 / x, 0)",
        "Build it from lognormals",
        ("normal: {mean: 4", "lognormal: {mean: 4"),
        (1 + 1 / 16) / 4,
    ),
    (
        "nodes:\n  x: {binomial: {n: 2, p: 0.5}}\nmaximize: 1 / x",
        "if(x == 0, 0, a / x)",
        ("1 / x", "if(x == 0, 0, 1 / x)"),
        0.625,
    ),
    (
        X + "maximize: sqrt(x)",
        "bound it with min() or max()",
        ("(x)", "(max(x, 0))"),
        norm.expect(math.sqrt, lb=0),
    ),
    (
        "parameters:\n  p: {normal: {mean: 0.2, sd: 0.05}}\n"
        "nodes:\n  c: {states: [1, 0], categorical: {p: [p, rest]}}\nmaximize: c",
        "{beta: {mean: 0.2, sd: 0.05}}",
        ("normal", "beta"),
        0.2,
    ),
    (
        "parameters:\n  r: {gamma: {shape: 2, rate: 1}}\n"
        "nodes:\n  c: {states: [1, 0], categorical: {p: [r, rest]}}\nmaximize: c",
        "1 - exp(-r)",
        ("[r,", "[1 - exp(-r),"),
        0.75,
    ),
    (
        X + "  c: {states: [1, 0], categorical: {p: [x, rest]}}\nmaximize: c",
        "logistic(x)",
        ("[x,", "[logistic(x),"),
        0.5,
    ),
    (
        X + "maximize: exp(x^2)",
        "Bound it with min() or max(), or choose a distribution with a lighter tail.",
        ("exp(x^2)", "min(exp(x^2), 1)"),
        1,
    ),
    (
        CURVED.format("lognormal: {meanlog: 0, sdlog: 1}", 2),
        "Add `outside: clip` to its range (or use --outside clip), or use `points`.",
        CLIPPED,
        clipped(stats.lognorm(1), 2),
    ),
    (
        CURVED.format("normal: {mean: 0, sd: 10}", 50),
        "Add `outside: clip` to its range (or use --outside clip), widen the range, or make",
        CLIPPED,
        clipped(norm(0, 10), 50),
    ),
    (
        CURVED.format("normal: {intercept: 0, coefficients: {y: 1e200}, sd: 1}", 0)
        + "  y: {normal: {mean: 1e200, sd: 1}}",
        "Use larger units, such as millions.",
        ("1e200", "1"),
        1,
    ),
    (
        CURVED.format("normal: {mean: 5, sd: 0}", 0) + "corners: {additive: {x: 1e308}}",
        "Put them on a smaller scale.",
        ("1e308", "1"),
        5,
    ),
    (
        X + "maximize: max(x, 0)",
        "Try --method jtree or --method sampling, or leave --method out.",
        (["--method", "backward"], ["--method", "jtree"]),
        positive_part(0, 1),
    ),
    (
        "nodes:\n"
        + lines(8, "  x{i}: {{normal: {{mean: 0, sd: 1}}}}\n")
        + "maximize: max(0, 0"
        + lines(8, " + x{i}")
        + ")",
        "Try --method sampling, or leave --method out.",
        (["--method", "jtree"], ["--method", "sampling", "--tolerance", "1e-4"]),
        positive_part(0, 8**0.5),
    ),
    (
        "decisions:\n  d: [1, 0]\n  e: {options: [1, 0], remembers: false}\n"
        + X
        + "maximize: e * max(x, 0)",
        "Try --method jtree, or leave --method out.",
        (["--method", "sampling"], []),
        positive_part(0, 1),
    ),
    (GUESSES, "add `remembers: false`", ("], observes", "], remembers: false, observes"), 20),
    (
        WATCHERS,
        "Make the other quantities categorical, or fix uncertain parameters with --base-case",
        ([], ["--base-case"]),
        3 * norm.pdf(0),
    ),
    (CHOICE + "maximize: d\nrequire: [d > 1]", "Loosen the requirement at", ("> 1", ">= 1"), 1),
    (
        "decisions:\n"
        + lines(13, "  d{i}: [0, 1]\n")
        + f"maximize: 0{lines(13, ' + {i} * d{i}')}\nrequire: [0{lines(13, ' + d{i}')} <= 2]",
        "Raise it with --time-limit.",
        (["--time-limit", "0.001"], ["--time-limit", "60"]),
        12 + 11,
    ),
    (
        NEEDLE,
        "Write each requirement as a sum that is compared with a limit, or loosen one.",
        (NEEDLE.partition("require")[2], ": [0" + lines(30, " + d{i}") + " <= 0]"),
        1,
    ),
    (
        CHOICE + "nodes:\n  x: {normal: {mean: d, sd: 1}}\nmaximize: x",
        "Give the decision too, as in --given d=1.",
        (["--given", "x=3"], ["--given", "x=3", "--given", "d=1"]),
        3,
    ),
    (
        "nodes:\n  c: {states: [1, 0], categorical: {p: [1, 0]}}\nmaximize: c",
        "Correct the value, or change the model so that this value can occur.",
        (["--given", "c=0"], ["--given", "c=1"]),
        1,
    ),
    (
        X + "  y: {formula: x^2 + x}\nmaximize: y",
        "Give the nodes in the formula instead, or a noisy measurement of it.",
        (["--given", "y=6"], ["--given", "x=2"]),
        6,
    ),
    (
        COUNTER,
        "Cap each counter, as in min(previous(years) + 1, 10), or use longer periods.",
        ("previous(years) + c", "min(previous(years) + c, 1)"),
        8999,
    ),
    (
        CHAIN.replace("[previous(s), rest]", "[mean(previous(s) * x), rest]")
        + "nodes:\n  x: {uniform: {min: 0, max: 1}}\n",
        "Make each quantity that it depends on categorical, or else a parameter.",
        ("{uniform: {min: 0, max: 1}}", "{states: [0.25, 0.75], categorical: {p: [0.5, 0.5]}}"),
        0.5 + 0.25 + 0.125,
    ),
    (
        "nodes:\n"
        + lines(7, "  x{i}: {{uniform: {{min: 0, max: 1}}}}\n")
        + "maximize: mean(max(x0, x1, x2, x3, x4, x5, x6) > 0.5)",
        "Split it into a sum of simpler means, or make some quantities categorical.",
        ("{uniform: {min: 0, max: 1}}", COIN),
        1 - 0.5**7,
    ),
    (
        "parameters: {s: {uniform: {min: 1, max: 2}}}\nnodes:\n"
        "  x: {total: {count: 1, each: {lognormal: {median: s, sdlog: s}}}, observed: 1}\n"
        "maximize: x",
        "Leave only the count and the scale uncertain, as with a fixed `sdlog`.",
        ("sdlog: s", "sdlog: 1"),
        1,
    ),
    (
        CHAIN.replace("[previous(s), rest]", "{1: previous(s)}"),
        "List every state, or write one as `rest`",
        ("{1: previous(s)}", "{1: rest}"),
        3,
    ),
    (
        CHAIN.replace("      start: 1\n", ""),
        "Give it a `start`",
        ("      cat", "      start: 1\n      cat"),
        3,
    ),
    (
        CHAIN.replace("sum(s)", "s"),
        "or name one period: s[1]",
        ("maximize: s", "maximize: s[1]"),
        1,
    ),
    (
        "nodes:\n  x: {normal: {interval: [1, 2, 9]}}\nmaximize: x",
        "write `pert: {min: ..., mode: ..., max: ...}`",
        ("normal: {interval: [1, 2, 9]}", "pert: {min: 1, mode: 2, max: 9}"),
        3,
    ),
    (
        "nodes:\n  x: {normal: {interval: [1, 2, 9]}}\nmaximize: x",
        "Leave the middle one out",
        ("2, ", ""),
        5,
    ),
    (
        "nodes:\n  x: {normal: {interval: [1,5, 2,5]}}\nmaximize: x",
        "write decimals with a point",
        (",5", ".5"),
        2,
    ),
    (
        "nodes:\n  x: {normal: {interval: [9, 1]}}\nmaximize: x",
        "Write [low, high].",
        ("9, 1", "1, 9"),
        5,
    ),
    (
        "nodes:\n  c: {states: [1, 0], categorical: {p: [0.3]}}\nmaximize: c",
        "may be `rest`",
        ("0.3", "0.3, rest"),
        0.3,
    ),
    (
        "nodes:\n  c: {states: [1, 0], categorical: {p: [60, 40]}}\nmaximize: c",
        "Write 60%",
        ("60, 40", "60%, 40%"),
        0.6,
    ),
    (
        "nodes:\n  x: {lognormal: {mean: -1, sd: 1}}\nmaximize: x",
        "write `meanlog` and `sdlog`",
        ("mean: -1, sd", "meanlog: -1, sdlog"),
        math.exp(-0.5),
    ),
    ("decisions:\n  d: [a, b]\nmaximize: d == a", 'Put it in quotes: "a".', ("== a", '== "a"'), 1),
    ("decisions:\n  d: [a, b]\nmaximize: 2 * d", 'as in d == "a"', ("* d", '* (d == "a")'), 2),
    (X + "maximize: 0 < x < 1", "Write a < b and b < c.", ("x <", "x and x <"), norm.cdf(1) - 0.5),
    (UNITS + "maximize: x(2)", "Multiply with *.", ("x(", "x * ("), 8),
    (
        "decisions:\n  d: {min: 0, max: 1, observes: [x]}\n"
        + X
        + "maximize: d * x\nrequire: [{that: d * x > -5, chance: 90%}]",
        "Replace the amount's `min` and `max` by a list of `options`.",
        ("min: 0, max: 1", "options: [0, 1]"),
        norm.pdf(0),
    ),
    (
        "decisions:\n  d: {options: [1, 0], observes: [c]}\n"
        "  e: {options: [1, 0], remembers: false}\n"
        f"nodes:\n  c: {COIN}\nmaximize: d * (2 * c - 1) + e\n"
        "require: [{that: d + e <= 1 + c, chance: 90%}]",
        "Let that decision remember, or observe all that the requirement depends on.",
        (", remembers: false", ""),
        1.5,
    ),
    (
        FOR_EVER,
        "Discount it with npv(), make it 0 in those periods, or give `count` a number.",
        ("sum(s)", "npv(25%, s)"),
        4,
    ),
    (
        FOR_EVER.replace("sum(s)", "npv(0.0001, s * (period > 0))"),
        "Use a higher discount rate or longer periods, or give `count` a number.",
        ("0.0001", "25%"),
        4,
    ),
    (
        AGEING,
        "Keep each counter or stock within limits, as in min(previous(age) + 1, 50)",
        ("previous(age) + act", '"min(previous(age) + act, 50)"'),
        1000,
    ),
    (
        SHELF.replace("max(previous(stock) + order - sold, 0)", "previous(stock) + order - sold"),
        "or max(previous(stock) - sold, -20)",
        ('"previous(stock) + order - sold"', '"max(previous(stock) + order - sold, -20)"'),
        -0.5 / 0.001,
    ),
    (
        SHELF.replace("p: 0.5", "p: rate") + "parameters: {rate: {beta: {alpha: 2, beta: 2}}}",
        "Fix it with --base-case or --set",
        ([], ["--base-case"]),
        -0.5 / 0.001,
    ),
    (
        SHELF.replace("npv(0.001, ", "sum("),
        "The long-run average of x is close to 0.001% * npv(0.001%, x).",
        ("sum(", "0.001% * npv(0.001%, "),
        -0.5,
    ),
    (
        NINE_COINS,
        "List some amounts as options, or let the amounts observe less.",
        ("min: 0, max: 1", "options: [0, 1]"),
        0.5,
    ),
    (
        "decisions:\n  a: {min: 0, max: 1}\nnodes:\n  x: {normal: {mean: 0, sd: 0.1}}\n"
        "maximize: 5 * a + sqrt(1 - a + x)",
        "Make the formula valid for those values too, as in max(x, least).",
        ("sqrt(1 - a + x)", "sqrt(max(1 - a + x, 4))"),
        7,
    ),
    (
        "decisions:\n  first: {options: [1, 0], observes: [c]}\n"
        + lines(13, "  d{i}: [1, 0]\n")
        + f"nodes:\n  c: {COIN}\nmaximize: first + d0\n"
        + f"require: [{{that: {lines(13, 'd{i} + ')}c <= 20, chance: 90%}}]",
        "Let the requirement depend on fewer decisions",
        ("d11 + d12 + ", ""),
        2,
    ),
    (
        TWO_OFFERS,
        "A rule can take account of only one continuous quantity",
        ("b: {normal: {mean: 0, sd: 1}}", "b: " + COIN),
        4 * norm.pdf(0) / 2,
    ),
    (
        SWITCHING,
        "Add that to the decision's `observes`",
        ("[a]", "[a, previous(b)]"),
        4 * 0.8 * norm.pdf(0),
    ),
    (
        SWITCHING.replace("25%", "rate").replace("a * b", "a")
        + "parameters: {rate: {uniform: {min: 0, max: 1}}}",
        "Give `count` a number, which may have to be small.",
        ("forever", "1"),
        math.log(2) * norm.pdf(0),
    ),
    (
        "nodes:\n  x: {uniform: {min: 1e200, max: 2e200}}\n  y: {uniform: {min: 0, max: 2e200}}\n"
        "maximize: x * y",
        "Use larger units, or bound the formula with min() or max().",
        ("e200", ""),
        1.5,
    ),
    (
        LARGE_COUNTS,
        "Make each observed quantity a categorical node.",
        ("{poisson: {mean: 100000}}", COIN),
        1.5,
    ),
    (
        "decisions: {a: {min: -1000, max: 1000}, b: {min: -1000, max: 1000}}\n"
        "maximize: sqrt(2 - a^2 - b^2)",
        "Narrow `min` and `max` to the values at which every formula is valid.",
        ("1000", "1"),
        2**0.5,
    ),
    (
        MANY_CAUSES + "maximize: c22",
        "Let the evidence depend on fewer categorical nodes, or give some of those too.",
        (["--given", "y=0.5"], ["--given", "y=0.5", *lines(22, "--given c{i}=0 ").split()]),
        0.5,
    ),
    (
        MANY_CAUSES + "maximize: d * y\ndecisions: {d: {options: [0, 1], observes: [y]}}",
        "To make it fit, let fewer nodes depend on each other.",
        (lines(23, " + x{i}"), " + x0"),
        (positive_part(0, 2**0.5) + positive_part(1, 2**0.5)) / 2,
    ),
]


@pytest.mark.parametrize(
    ("text", "advice", "change", "value"), REMEDIES, ids=[x[1][:30] for x in REMEDIES]
)
def test_a_remedy_leads_to_the_answer(text, advice, change, value):
    flags = change if isinstance(change[0], list) else ([], [])
    refused = run("evaluate", "-", *flags[0], stdin=text)
    assert refused.exit_code == 2 and advice in flat(refused.stderr), refused.stderr
    mended = text if flags is change else text.replace(*change)
    done = run("evaluate", "-", "--json", *flags[1], stdin=mended)
    assert done.exit_code == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["expected_utility"] == pytest.approx(value, abs=found["error"] + 1e-7)


def test_every_refusal_has_its_remedy_followed():
    tree = ast.parse((ROOT / "deun_cli" / "views" / "remedies.py").read_text())
    texts = [
        x.value for x in ast.walk(tree) if isinstance(x, ast.Constant) and isinstance(x.value, str)
    ]
    docstrings = [
        ast.get_docstring(x)
        for x in (tree, *tree.body)
        if isinstance(x, ast.Module | ast.FunctionDef)
    ]
    sentences = [x for x in texts if x[:1].isupper() and x.endswith(".") and x not in docstrings]
    assert len(sentences) > 10
    # Those that need a whole new model are followed in test_no_excuses.py.
    followed = [
        *(advice for _, advice, _, _ in REMEDIES),
        "with `draws`",
        "a categorical node, with",
        "Ask about one node at a time",
        "with few decisions in each term",
        "some chosen scenarios",  # in engine/test_linear_amounts.py
        "safe whatever is learnt",  # in engine/test_conditional_chances.py
    ]
    assert [x for x in sentences if not any(advice in x for advice in followed)] == []


def test_every_refusal_has_a_remedy():
    """One that is too large has the general remedy. Any other must be named, or its parent."""
    source = (ROOT / "deun_cli" / "views" / "remedies.py").read_text().partition("def remedy")[2]
    kinds = [x for x in vars(refusals).values() if isinstance(x, type)]
    kinds = [x for x in kinds if issubclass(x, refusals.Refusal) and x is not refusals.Refusal]
    assert len(kinds) > 30
    for kind in kinds:
        assert any(f"{x.__name__}(" in source for x in kind.__mro__ if x is not Exception), kind


def test_a_portfolio_says_which_information_it_can_value():
    text = (
        "decisions:\n"
        + lines(13, "  d{i}: [0, 1]\n")
        + f"nodes:\n  c: {COIN}\n  x: {{normal: {{mean: c, sd: 1}}}}\n"
        + f"maximize: d0 * (2 * c - 1) + 0.1 * d1 * x\nrequire: [0{lines(13, ' + d{i}')} <= 2]"
    )
    for asked in (["x"], ["x", "c", "--together"]):
        refused = run("voi", "-", *asked, stdin=text)
        assert refused.exit_code == 2 and "Ask about one node at a time" in flat(refused.stderr)
    joined = text.replace("d0 * (2 * c - 1)", f"-abs(c{lines(13, ' + d{i}')})").replace(
        "mean: c", "mean: 0"
    )
    refused = run("voi", "-", "x", stdin=joined)
    assert refused.exit_code == 2 and "with few decisions in each term" in flat(refused.stderr)
    assert run("voi", "-", "x", stdin=text.replace("mean: c", "mean: 0")).exit_code == 0
    done = run("voi", "-", "c", "--json", stdin=text)
    assert json.loads(done.stdout)["nodes"][0]["gain"] == pytest.approx(0.5)


def test_a_model_that_forgets_is_not_told_to():
    text = (CASES / "blind-put.yaml").read_text()
    refused = run("evaluate", "-", "--set", "n=6", stdin=text.replace("sum(pay)", "sum(pay)^2"))
    assert refused.exit_code == 2 and "remembers" not in refused.stderr
    assert "the value of what follows depends on" in flat(refused.stderr)
    seen = f"{{options: [1, 0], remembers: false, observes: [{lines(30, 'x{i}, ')}]}}"
    nodes = "".join(f"  x{i}: {COIN}\n" for i in range(30))
    refused = run(
        "evaluate", "-", stdin=f"{CHOICE}  e: {seen}\nnodes:\n{nodes}maximize: d + e * x0"
    )
    assert "observe less" in flat(refused.stderr) and "remembers" not in refused.stderr


def test_an_unwanted_effect_is_mended_by_its_negative():
    text = (
        CHOICE + "nodes:\n  cost: {formula: 10 * d}\n  deaths: {formula: 5 - 2 * d}\n"
        "minimize: cost + 50 * deaths"
    )
    warned = run("tradeoff", "-", "--cost", "cost", "--effect", "deaths", stdin=text)
    assert "write --effect=-deaths" in warned.stderr
    done = run("tradeoff", "-", "--cost", "cost", "--effect=-deaths", stdin=text)
    assert "worth more than 5.000" in flat(done.stdout) and not done.stderr
