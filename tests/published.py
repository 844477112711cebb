"""The bundled published problems: each source's figures beside ours. It writes their page."""

from support import example

import deun_cli

INTRODUCTION = """# Published problems

`deun example NAME` prints each model. The printed figures are as each model's description reports
them. Ours are computed whenever this page is checked, and a test holds the two together.
"""
# The decimals that hold, where ours is sampled.
SAMPLED = {"chemotherapy": 0, "dressings": 2, "clots": 2}


def traded(name, effect):
    return deun_cli.tradeoff(example(name), cost="cost", effect=effect, at=0).options


def problems():
    """Name, source, remark, and rows of: what, printed, ours, the share they may differ by."""
    oil = deun_cli.evaluate(example("oil-wildcatter")).expected_utility
    yield "oil-wildcatter", "Raiffa (1968)", "", [("Expected profit", "22.5", oil, 1e-9)]

    reject = deun_cli.evaluate(example("job-search")).options[1].expected_value
    rows = [("Reservation wage", "47.3165", (1 - 0.99) * reject, 1e-6)]
    yield "job-search", "McCall (1970), in QuantEcon", "", rows

    pigs = deun_cli.evaluate(example("pigs")).expected_value
    yield "pigs", "Lauritzen and Nilsson (2001)", "", [("Value", "726.8121", pigs, 1e-9)]

    rows = []
    for what, printed, scenario in (("no weights", "0.65", None), ("ranked", "0.86", "ranked")):
        drawn = deun_cli.sensitivity(
            example("clots"), joint=True, scenario=scenario, only="weights"
        )
        rows.append((f"Enoxaparin is best, {what}", printed, drawn.joint.options[1].chance, 0.015))
    yield "clots", "The R package smaa", "", rows

    old, new = traded("migraine", "qalys")
    rows = [
        ("Cost of caffeine", "4.71", old.cost, 2e-3),
        ("Cost of sumatriptan", "22.06", new.cost, 2e-4),
        ("Cost of a QALY", "29,400", new.ratio, 2e-3),
    ]
    yield "migraine", "Evans and others (1997)", "", rows

    old, new = traded("hiv", "life years")
    rows = [
        ("Cost of one drug", "44,663", old.cost, 2e-5),
        ("Cost of two", "50,602", new.cost, 2e-5),
        ("Cost of a life year", "6,276", new.ratio, 2e-4),
    ]
    yield "hiv", "Chancellor and others (1997)", "", rows

    asked = {"base_case": True, "given": {"age": 60, "sex": "female"}}
    old, new = deun_cli.tradeoff(example("hip"), cost="cost", effect="qalys", **asked).options
    rows = [
        ("Cost, standard", "512.43", old.cost, 2e-5),
        ("Cost, new", "610.31", new.cost, 2e-5),
        ("Cost of a QALY", "2,198", new.ratio, 5e-4),
    ]
    remark = "is run with `--base-case --given age=60 --given sex=female`, as in the book."
    yield "hip", "Briggs, Claxton and Sculpher (2006)", remark, rows

    old, new = deun_cli.evaluate(example("dressings")).options
    rows = [
        ("Cost, standard", "151.29", old.expected_value, 1e-4),
        ("Cost, treated", "77.75", new.expected_value, 1e-4),
    ]
    yield "dressings", "Jenks and others (2016)", "", rows

    found = deun_cli.voi(example("chemotherapy"), ["p_novel"])
    rows = [
        ("Knowing everything", "368.6", found.everything.gain, 0.04),
        ("Knowing `p_novel`", "262.1", found.nodes[0].gain, 0.04),
    ]
    remark = "has printed figures from 10,000 draws, which are good to a few percent."
    yield "chemotherapy", "Heath, Kunst and Jackson (2024)", remark, rows

    remark = "is checked against quadrature; no printed figure is on record here."
    gain = deun_cli.voi(example("side-effects"), ["p_side"]).nodes[0].gain
    rows = [("Knowing `p_side`", "", gain, None)]
    yield "side-effects", "Ades, Lu and Claxton (2004)", remark, rows

    remark = "has a printed policy, to test and dig if positive, which is ours too."
    gas = deun_cli.evaluate(example("shale-gas"), expect="test").expected_value
    source = "Kamiński, Jakubczyk and Szufel (2018)"
    yield "shale-gas", source, remark, [("Expected payoff", "", gas, None)]

    best = deun_cli.evaluate(example("projects")).expected_value
    yield "projects", "Petersen (1967)", "", [("Best value", "12,400", best, 1e-9)]

    put = deun_cli.evaluate(example("put"), tolerance=1e-5).expected_value
    yield "put", "Longstaff and Schwartz (2001)", "", [("Value at 50 dates", "4.478", put, 1e-4)]

    asked = deun_cli.evaluate(example("pennzoil")).expected_value
    yield "pennzoil", "Clemen, Making Hard Decisions", "", [("Asking for 5", "4.63", asked, 2e-3)]

    meals = deun_cli.evaluate(example("school-meals"), outside="clip").options
    rows = [
        (f"Utility of `{row.option}`", printed, row.expected_utility, 0.05)
        for row, printed in zip(meals, ("0.29", "0.19", "0.21"), strict=True)
    ]
    remark = "is clipped to [ranges that the paper does not give](method/paper.md)."
    yield "school-meals", "Leonelli and Smith (2016)", remark, rows


def page(found):
    lines = ["| Model | Source | Figure | Printed | Ours |", "|---|---|---|--:|--:|"]
    for name, source, _, rows in found:
        lead = f"[{name}](../../models/{name}.yaml) | {source}"
        for what, printed, ours, _ in rows:
            digits = SAMPLED.get(name, len(printed.partition(".")[2]) + 1)
            lines.append(f"| {lead} | {what} | {printed} | {ours:,.{digits}f} |")
            lead = "|"
    remarks = [f"- `{name}` {remark}" for name, _, remark, _ in found if remark]
    return "\n".join([INTRODUCTION, *lines, "", *remarks, ""])
