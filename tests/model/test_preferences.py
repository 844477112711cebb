"""Hierarchies, open weights and utilities that are formulas, against the expansion written out."""

import itertools
import json
import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from preference_models import FORMS, OPTIONS, Preferences, mean_ranked, multiplied
from scipy import integrate, stats
from support import codes, evaluate, example_text, fewer_cases, flat, model, run, seeds, values

import deun_cli
from deun_cli.errors import ModelError

RIVER = example_text("river")
SWINGS = "swings: {nature: 100, cost: [10, 60]}"
CYCLE = """
nodes:
  health:
    formula: 0.3
    range: {worst: 0, best: 1}
    utility: [{when: {wealth: worst}, rate: 0}, {when: {wealth: best}, rate: -1}]
  wealth: {formula: 40, range: {worst: 0, best: 100}, utility: {risk_tolerance: 60 + 60 * health}}
corners: {multiplicative: {health: 0.6, wealth: 0.2}}
"""


def sure(value, **more):
    return {"formula": value, "range": {"worst": 0, "best": 1}, "utility": "linear", **more}


def one_each(names, corners, **more):
    """Each option has one attribute at its best, and so is worth its weight."""
    nodes = {name: sure(f'pick == "{name}"') for name in names}
    return {"decisions": {"pick": list(names)}, "nodes": nodes, "corners": corners, **more}


def check_against_the_expansion(seed, **kinds):
    drawn = Preferences(seed, **kinds)
    expected, explained = drawn.expected(), deun_cli.explain(model(drawn.written))
    for row in explained.scores:
        own = expected[row.option]
        assert row.expected_utility == pytest.approx(own.pop("utility"), abs=1e-7)
        assert row.scores == pytest.approx(own, abs=1e-7)

    def add_up(shares, total):
        assert sum(share.part for share in shares) == pytest.approx(total, abs=1e-9)
        for share in (share for share in shares if share.kind == "objective"):
            add_up(share.parts, share.part)

    add_up(explained.lead.parts, explained.lead.lead)


@fewer_cases(10)
@given(seeds)
def test_certain_preferences_are_the_expansion_over_every_corner(seed):
    check_against_the_expansion(seed, uncertain=False, dependent=seed % 3 > 0)


@pytest.mark.parametrize(
    "seed", [1, 2, 4, *(pytest.param(x, marks=pytest.mark.slow) for x in range(100, 160))]
)
def test_uncertain_ones_are_too(seed):
    check_against_the_expansion(seed, dependent=seed % 2 > 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_sample_and_the_distribution_of_the_utility_agree_with_it(seed):
    drawn = Preferences(seed)
    expected, loaded = [drawn.expected()[x]["utility"] for x in OPTIONS], model(drawn.written)
    sampled = deun_cli.evaluate(loaded, method="sampling", tolerance=1e-4)
    assert values(sampled) == pytest.approx(expected, abs=2 * sampled.error + 1e-9)
    spreads = deun_cli.outcomes(loaded, ["utility"]).options
    assert [x.nodes["utility"].mean for x in spreads] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(x, marks=pytest.mark.slow) for x in range(20, 40))]
)
def test_a_weight_that_is_moved_to_where_it_stands_changes_nothing(seed):
    drawn = Preferences(seed, uncertain=False, dependent=seed % 4 == 0, forms=FORMS[:6])
    expected = drawn.expected()
    for effect in deun_cli.sensitivity(model(drawn.written), weights=True).inputs:
        for option, line in effect.lines.options.items():
            ours = np.interp(effect.value, effect.lines.at, line)
            assert ours == pytest.approx(expected[option]["utility"], abs=1e-7)


@pytest.mark.parametrize("groups", ["a b c d", "ab c d", "a bc d", "a bcd", "abcd"])
def test_a_ranking_has_its_centroid_for_mean_weights(groups):
    groups = [list(group) for group in groups.split()]
    result = evaluate(one_each("abcd", {"ranked": groups}))
    assert values(result) == pytest.approx([*mean_ranked(groups).values()], abs=1e-14)
    assert result.plan.points is None and not result.plan.grids


def test_ranked_weights_are_drawn_uniformly_from_that_order():
    """Against the draws of a Dirichlet that happen to fall in it."""
    w = np.random.default_rng(0).dirichlet(np.ones(4), 1_500_000)
    w = w[(w[:, 0] > w[:, 1:3].max(axis=1)) & (w[:, 1:3].min(axis=1) > w[:, 3])]
    data = one_each("abcd", {"ranked": ["a", ["b", "c"], "d"]})
    printed = run("sensitivity", "-", "--csv", "--draws", 8000, stdin=data).stdout.splitlines()
    ours = np.loadtxt(printed[1:], delimiter=",")
    assert ours[:, :4] == pytest.approx(ours[:, 4:]) and ours[:, :4].sum(axis=1) == pytest.approx(1)
    assert np.cov(ours[:, :4].T) == pytest.approx(np.cov(w.T), abs=3e-4)
    assert ours[:, :4].mean(axis=0) == pytest.approx(w.mean(axis=0), abs=2e-3)


def test_ranges_of_swings_give_the_mean_of_each_share():
    result = evaluate(one_each("abc", {"swings": {"a": 100, "b": [0, 60], "c": [20, 90]}}))
    shares = (lambda b, c: 100, lambda b, c: b, lambda b, c: c)
    expected = [
        integrate.dblquad(lambda c, b, f=f: f(b, c) / (100 + b + c), 0, 60, 20, 90)[0] / 4200
        for f in shares
    ]
    assert values(result) == pytest.approx(expected, abs=1e-12)


def test_a_formula_that_bends_an_open_weight_does_not_get_its_mean():
    data = one_each("ab", {"swings": {"a": 100, "b": [0, 100]}})
    data["nodes"]["a"]["formula"] = 'weights.a * (pick == "a")'
    assert values(evaluate(data))[0] == pytest.approx(0.5, abs=1e-8)  # the mean of 1 / (1 + u)^2


def test_siblings_share_what_a_set_weight_leaves():
    result = evaluate(one_each("abc", {"ranked": list("abc")}), set={"weights.a": 0.6})
    assert values(result) == pytest.approx([0.6, 0.3, 0.1])
    done = run(
        "evaluate", "-", "--given", "weights.a=0.6", stdin=one_each("ab", {"unranked": list("ab")})
    )
    assert done.exit_code == 2 and "--set" in done.stderr


def test_open_weights_keep_clear_of_the_models_own_name():
    data = one_each("ab", {"unranked": ["a", "b"]}, parameters={"weights": 3})
    assert values(evaluate(data, set={"the weights.a": 0.2})) == pytest.approx([0.2, 0.8])


@pytest.mark.parametrize("losses", [[0.64, 0.67, 0.65, 0.69, 0.56], [0.1, 0.2, 0.05], [0.5, 0.5]])
def test_losses_are_a_multiplicative_disutility(losses):
    levels = np.linspace(0.3, 0.9, len(losses)).tolist()
    nodes = {f"y{i}": sure(level) for i, level in enumerate(levels)}
    result = evaluate(
        {"nodes": nodes, "corners": {"losses": dict(zip(nodes, losses, strict=True))}}
    )
    assert result.expected_utility == pytest.approx(
        1 - multiplied(losses, [1 - x for x in levels]), abs=1e-12
    )


def test_a_loss_of_all_makes_a_product():
    data = {"nodes": {"a": sure(0.5), "b": sure(0.4)}, "corners": {"losses": {"a": 1, "b": 0.3}}}
    assert evaluate(data).expected_utility == pytest.approx(0.5 * (1 - 0.3 * 0.6), abs=1e-10)


def test_a_hundred_attributes_need_no_table_of_corners():
    random = np.random.default_rng(0)
    levels = {f"g{i}": {f"y{i}{j}": random.uniform(0.2, 0.8) for j in range(10)} for i in range(10)}
    nodes = {
        name: {
            "normal": {"mean": level, "sd": 0.02},
            "range": {"worst": 0, "best": 1},
            "utility": "linear",
        }
        for own in levels.values()
        for name, level in own.items()
    }
    objectives = {name: {"multiplicative": dict.fromkeys(own, 0.2)} for name, own in levels.items()}
    corners = {"multiplicative": dict.fromkeys(levels, 0.05)}
    result = evaluate({"nodes": nodes, "objectives": objectives, "corners": corners})
    scores = [multiplied([0.2] * 10, own.values()) for own in levels.values()]
    assert result.expected_utility == pytest.approx(multiplied([0.05] * 10, scores), abs=1e-11)
    assert result.plan.cells <= 32


def test_uncertain_values_of_states_are_averaged():
    health = {
        "states": ["dead", "ill", "well"],
        "categorical": {"p": [0.1, 0.5, 0.4]},
        "utility": {"values": {"dead": 0, "ill": "u", "well": 1}},
    }
    result = evaluate(
        {"parameters": {"u": {"beta": {"alpha": 7, "beta": 3}}}, "nodes": {"h": health}}
    )
    assert result.expected_utility == pytest.approx(0.75, abs=1e-13) and not result.plan.grids


def test_a_utility_is_rescaled_at_each_state_of_another_attribute():
    def states(*labels, **more):
        return {"states": list(labels), "categorical": {"p": [0.2, 0.3, 0.5]}, **more}

    rows = [
        {"when": {"h": "poor"}, "values": {"x": 0, "y": 1, "z": 4}},
        {"when": {"h": ["fair", "good"]}, "values": {"x": 10, "y": 40, "z": 50}},
    ]
    nodes = {
        "h": states(
            "poor", "fair", "good", utility={"values": {"poor": 0, "fair": 0.6, "good": 1}}
        ),
        "w": states("x", "y", "z", utility=rows),
    }
    result = evaluate({"nodes": nodes, "corners": {"additive": {"h": 0, "w": 1}}})
    assert result.expected_utility == pytest.approx(0.5 + 0.3 * (0.2 * 0.25 + 0.8 * 0.75))


def test_a_formula_has_a_certainty_equivalent_and_may_be_clipped():
    wealth = {"lognormal": {"meanlog": 4, "sdlog": 0.3}, "range": {"worst": 10, "best": 80}}
    data = {"nodes": {"wealth": wealth | {"utility": {"formula": "ln(wealth)"}}}}
    result = evaluate(data)
    assert result.certainty_equivalent == pytest.approx(math.exp(4), rel=1e-7)
    assert codes(result) == ["mass_outside_range"]
    ends, log = np.log([10, 80]), stats.norm(4, 0.3)
    clipped = log.expect(
        lambda x: (np.clip(x, *ends) - ends[0]) / np.ptp(ends), points=ends, lb=0, ub=8
    )
    assert evaluate(data, outside="clip").expected_utility == pytest.approx(clipped, abs=1e-7)


def test_a_sure_loss_is_felt_by_the_curves_that_follow_it():
    text = (
        CYCLE.replace("formula: 0.3", "formula: 'if(d == \"a\", 0.5, 0.3)'")
        + "decisions: {d: [a, b]}"
    )
    assert deun_cli.explain(model(text), in_="health").lead.shift == pytest.approx(0.2, abs=1e-8)


def test_a_cycle_is_evaluated_and_shown():
    wealth = mp.expm1(-40 / mp.mpf(78)) / mp.expm1(-100 / mp.mpf(78))
    health = mp.expm1(-0.3) / mp.expm1(-1)
    expected = (1 - wealth) * 0.6 * 0.3 + wealth * (0.2 + 0.8 * health)
    assert evaluate(CYCLE).expected_utility == pytest.approx(float(expected), abs=1e-12)
    checked = run("check", "-", stdin=CYCLE)
    assert checked.exit_code == 1 and "health and wealth form a cycle" in flat(checked.stdout)
    assert "C1 {health, wealth}" in run("jtree", "-", stdin=CYCLE).stdout
    assert run("draw", "-", stdin=CYCLE).stdout.count("<-.->") == 1


def test_a_cycle_stays_in_one_clique_with_all_that_its_factors_need():
    edges = {
        "probabilistic": ["p -> a", "q -> b", "b -> z"],
        "utility": ["a -> b", "b -> a", "a -> z"],
    }
    printed = run("jtree", "-", "--json", stdin={"edges": edges}).stdout
    for clique in json.loads(printed)["cliques"]:
        named = {x for factor in clique["factors"] for x in "abpqz" if x in factor[2:]}
        assert named <= set(clique["nodes"])


def test_claims_of_independence_hold_beside_values_and_ends():
    """Gambles on an attribute keep their order if its utility only shifts and stretches."""
    kinds = set()
    for seed in range(12):
        drawn = Preferences(seed, uncertain=False)
        corners = drawn.corners(0)
        for claim in deun_cli.explain(model(drawn.written)).independences:
            name, held, words = claim.attribute, claim.depends_on, claim.statement
            if "utility independent" not in words:
                continue
            at_ends = words.partition(" when ")[2].partition(" at its worst")[0]
            fixed = {x: 12 if x in at_ends else 7 for x in held}
            curves = []
            for others in itertools.product((3, 9), repeat=len(drawn.names) - len(held) - 1):
                y = fixed | dict(
                    zip((x for x in drawn.names if x not in (name, *held)), others, strict=True)
                )
                u = [drawn.utility(0, y | {name: x}, corners)["utility"] for x in (2, 4, 9, 12)]
                curves.append((np.array(u) - u[0]) / (u[-1] - u[0]))
            assert np.ptp(curves, axis=0).max() < 1e-9, (seed, words)
            kinds.add((bool(held), bool(at_ends)))
    assert len(kinds) == 3


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (SWINGS, "swings: {nature: 100, cost: 5, fish: 3}", "'fish' is a part of both"),
        (SWINGS, "swings: {nature: 100, cost: -5}", "swing of 'cost' is negative"),
        (SWINGS, "swings: {nature: 100, cost: [60, 5]}", "ends below where it starts"),
        (SWINGS, "swings: {nature: 100, cost: 20-60}", "Write a range as [20, 60]"),
        (SWINGS, "swings: {nature: 0, cost: 0}", "every swing is 0"),
        (SWINGS, "swings: {nature: 100, cost: flow}", "rows with `when`"),
        (SWINGS, "ranked: [nature, cots]", "Did you mean 'cost'?"),
        (SWINGS, "ranked: [nature, cost, cost]", "names 'cost' twice"),
        (SWINGS, "ranked: [nature]", "no weight for cost"),
        (
            SWINGS,
            "- {when: {plan: [weir, meander, nothing]}, ranked: [nature, cost]}",
            "cannot be used in rows",
        ),
        ("birds: 0.6}", "birds: 0.6, nature: 0.1}", "are parts of each other: nature -> nature"),
        ("multiplicative: {fish: 0.7", "losses: {fish: 1.2", "not between 0 and 1"),
        ("{risk_tolerance: 60}", "{formula: (fish - 60)^2}", "same at its worst and at its best"),
        (
            "{risk_tolerance: 60}",
            "{formula: ln(fish)}",
            "needs a value at the worst end of the range, 0",
        ),
        ("{risk_tolerance: 60}", "{formula: fish + flow}", "'flow' is not an attribute"),
        ("{risk_tolerance: 60}", "{risk_tolerance: fish}", "as a `formula`"),
        ("{risk_tolerance: 60}", "lineer", "must be `linear`"),
        ("{nature: 100, cost: 10}", "{nature: 100, cots: 10}", "Did you mean 'cost'?"),
        ("  anglers:", "  x: {set: {fuel: 2}}\n  anglers:", "'fuel' is not a parameter"),
    ],
)
def test_a_fault_is_reported_once_at_its_line(old, new, words):
    with pytest.raises(ModelError) as raised:
        model(RIVER.replace(old, new))
    (error,) = raised.value.errors
    assert words in error.message and error.line == RIVER[: RIVER.index(old)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "{risk_tolerance: 60 + 60 * health}",
            "[{when: {health: worst}, rate: 0}, {when: {health: best}, rate: 0.01}]",
            "health needs a formula of wealth",
        ),
        (
            "[{when: {wealth: worst}, rate: 0}, {when: {wealth: best}, rate: -1}]",
            "{rate: -wealth / 100}",
            "Give the utility of wealth only for `when: {health: worst}`",
        ),
    ],
)
def test_a_cycle_without_an_order_says_which_to_rewrite(old, new, words):
    done = run("evaluate", "-", stdin=CYCLE.replace(old, new))
    assert done.exit_code == 2 and words in flat(done.stderr)
