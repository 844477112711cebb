"""Repeated decisions that remember, where a state is hidden."""

import json
import re

import numpy as np
import pytest
import solver_models
from hypothesis import given
from support import codes, evaluate, example_text, fewer_cases, flat, model, run, seeds, values

from deun_cli.analysis.question import Question
from deun_cli.analysis.tree.rollback import decision_tree
from deun_cli.engine.decide.dynamic import beliefs
from deun_cli.engine.decide.dynamic.beliefs import solution
from deun_cli.engine.decide.dynamic.beliefs import values as vectors
from deun_cli.engine.decide.dynamic.beliefs.vertices import vertices
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import apply_policy, best_policy
from deun_cli.errors import DeunError

# Lauritzen and Nilsson (2001), for a farmer who remembers.
PIGS = """
periods:
  count: 40
  decisions:
    treat: {options: [yes, no], observes: [test]}
  nodes:
    test:
      states: [positive, negative]
      categorical:
        - {when: {previous(pig): ill}, p: [0.8, 0.2]}
        - {when: {previous(pig): healthy}, p: [0.1, 0.9]}
    pig:
      states: [ill, healthy]
      start: piglet
      categorical:
        - {when: {previous(pig): ill, treat: yes}, p: [0.5, 0.5]}
        - {when: {previous(pig): ill, treat: no}, p: [0.9, 0.1]}
        - {when: {previous(pig): healthy, treat: yes}, p: [0.1, 0.9]}
        - {when: {previous(pig): healthy, treat: no}, p: [0.2, 0.8]}
nodes:
  piglet:
    states: [ill, healthy]
    categorical: {p: [0.1, 0.9]}
  profit: {formula: 'if(last(pig == "healthy"), 1000, 300) - 100 * sum(treat == "yes")'}
maximize: profit
"""
BABY = example_text("crying-baby")
WALD = """
periods:
  count: forever
  decisions:
    act: {options: [sample, accept, reject], observes: [previous(item), previous(phase)]}
  nodes:
    phase:
      states: [open, done]
      start: open
      categorical:
        - {when: {previous(phase): open, act: sample}, p: [1, 0]}
        - {when: {previous(phase): open, act: [accept, reject]}, p: [0, 1]}
        - {when: {previous(phase): done}, p: [0, 1]}
    item:
      states: [ok, faulty]
      start: ok
      categorical:
        - {when: {lot: good}, p: [0.75, 0.25]}
        - {when: {lot: bad}, p: [0.25, 0.75]}
    wrong: {formula: '(act == "accept") == (lot == "bad")'}
    cost: {formula: '(previous(phase) == "open") * if(act == "sample", 1, 100 * wrong)'}
nodes:
  lot: {states: [good, bad], categorical: {p: [0.5, 0.5]}}
minimize: sum(cost)
"""


class Pomdp:
    """A textbook's: an option is taken, the state moves, and a sign of the new state is seen."""

    def __init__(self, moves, signs, rewards, start, count, factor=1.0):
        self.moves, self.signs, self.rewards = map(np.array, (moves, signs, rewards))
        self.start, self.count, self.factor = np.array(start), count, factor

    @classmethod
    def random(cls, seed, states, count, factor=0.9):
        """Each option pays in a state of its own, so that the signs are worth heeding."""
        rng = np.random.default_rng(seed)
        moves = 0.7 * np.eye(states) + 0.3 * rng.dirichlet(np.ones(states), (2, states))
        told = np.linspace(rng.uniform(0.1, 0.3, 2), rng.uniform(0.7, 0.9, 2), states).T
        rewards = rng.normal(size=(2, states)) + np.linspace([3, -3], [-3, 3], states).T
        start = rng.dirichlet(np.ones(states))
        return cls(moves, np.stack([told, 1 - told], axis=-1), rewards, start, count, factor)

    @property
    def data(self):
        def node(letter, table, parent, start):
            rows = [
                {"when": {"act": f"a{a}", parent: f"s{s}"}, "p": table[a, s].tolist()}
                for a, s in np.ndindex(table.shape[:2])
            ]
            states = [f"{letter}{i}" for i in range(table.shape[2])]
            return {"states": states, "start": start, "categorical": rows}

        reward = " + ".join(
            f'{self.rewards[a, s]:.17g} * (act == "a{a}" and previous(state) == "s{s}")'
            for a, s in np.ndindex(self.rewards.shape)
        )
        options = [f"a{a}" for a in range(len(self.rewards))]
        nodes = {
            "state": node("s", self.moves, "previous(state)", self.start.tolist()),
            "sign": node("o", self.signs, "state", "o0"),
            "reward": {"formula": reward},
        }
        decisions = {"act": {"options": options, "observes": ["previous(sign)"]}}
        return {
            "periods": {"count": self.count, "decisions": decisions, "nodes": nodes},
            "maximize": f"npv(1 / {self.factor} - 1, reward) / {self.factor}",
        }

    def after(self, mass, option, sign):
        return (mass @ self.moves[option]) * self.signs[option, :, sign]

    def option_values(self, masses=None, left=None):
        """By trying every option after every history."""
        masses, left = (self.start[None], self.count) if masses is None else (masses, left)
        found = masses @ self.rewards.T
        if left == 1:
            return found
        onward = np.array([self.after(masses, *x) for x in np.ndindex(self.signs.shape[::2])])
        later = self.option_values(onward.reshape(-1, masses.shape[1]), left - 1).max(axis=1)
        return found + self.factor * later.reshape(len(self.rewards), 2, -1).sum(axis=1).T

    def value_of_plan(self, lines):
        """Its steps and the states make a Markov chain."""
        steps, states = max(line.step for line in lines), len(self.start)
        chain, paid = np.zeros((steps, states, steps, states)), np.zeros((steps, states))
        for line in lines:
            option = int(line.events["act"][0][1:])
            paid[line.step - 1] = self.rewards[option]
            for sign in line.events.get("sign", ("o0", "o1")) if line.then else ():
                onward = self.after(np.eye(states), option, int(sign[1:]))
                chain[line.step - 1, :, line.then - 1] += self.factor * onward
        matrix = np.eye(paid.size) - chain.reshape(paid.size, -1)
        return np.linalg.solve(matrix, paid.ravel())[:states] @ self.start

    def value_of_rules(self, runs, mass=None, sign="o0", period=1):
        """Someone keeps the chance of a state up to date, and does as the rules say."""
        mass = self.start if mass is None else mass
        known = {"previous(sign)": sign, "P(previous(state) is s0)": mass[0] / mass.sum()}

        def holds(x):
            if x.states:
                return known[x.node] in x.states
            return (x.above or -1) < known[x.node] <= (x.at_most or 2)

        (rules,) = (each.rules for each in runs if each.first <= period <= each.last)
        (option,) = (int(rule.option[1:]) for rule in rules if all(map(holds, rule.when)))
        return mass @ self.rewards[option] + self.factor * sum(
            self.value_of_rules(runs, self.after(mass, option, x), f"o{x}", period + 1)
            for x in range(2 * (period < self.count))
        )


def tiger(count, factor=1.0):
    """Of Kaelbling, Littman and Cassandra (1998). The first option is to listen."""
    even = [[0.5, 0.5]] * 2
    signs, rewards = [[[0.85, 0.15], [0.15, 0.85]], even, even], [[-1, -1], [-100, 10], [10, -100]]
    return Pomdp([np.eye(2), even, even], signs, rewards, [0.5, 0.5], count, factor)


@pytest.fixture
def no_lists(monkeypatch):
    """As in a long model, the beliefs that can be reached are too many to list."""
    monkeypatch.setattr(vectors, "_LISTED_BELIEFS", 0)


@pytest.mark.parametrize("states", [2, 3, 4])
@fewer_cases(3)
@given(seeds)
def test_the_vectors_give_what_trying_every_history_gives(states, seed):
    process = Pomdp.random(seed, states, 8)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vectors, "_LISTED_BELIEFS", seed % 2 * 100)
        result = evaluate(process.data)
    assert result.method == "beliefs" and result.proven
    assert values(result) == pytest.approx(process.option_values()[0], abs=result.error)


@fewer_cases(4)
@given(seeds)
def test_following_the_thresholds_earns_the_value(seed):
    process = Pomdp.random(seed, 2, 8)
    result = evaluate(process.data)
    assert process.value_of_rules(result.runs) == pytest.approx(result.expected_value, abs=1e-4)


@pytest.mark.parametrize("count", [8, "forever"])
def test_following_the_plan_earns_the_value(count):
    process = Pomdp.random(3, 3, count, 0.6)
    result = evaluate(process.data)
    assert len({line.step for line in result.steps}) > 2
    assert process.value_of_plan(result.steps) == pytest.approx(result.expected_value, abs=1e-9)


@pytest.mark.parametrize(("states", "seed"), [(5, 0), (5, 1), (9, 2), (9, 3)])
def test_with_too_little_work_the_best_lies_between_the_value_and_the_bound(
    states, seed, no_lists, monkeypatch
):
    monkeypatch.setattr(solution, "_WORK", 0.0)
    monkeypatch.setattr(solution, "_LEAST_WORK", 1e4 if seed % 2 else 3e7)
    monkeypatch.setattr(solution, "improved", lambda pomdp, found, effort: found)
    process = Pomdp.random(seed, states, 9)
    result, best = evaluate(process.data), process.option_values().max()
    assert result.expected_value - 1e-9 <= best <= result.upper_bound + result.error
    assert result.proven == ("not_proven" not in codes(result)) and (
        seed % 2 == 0 or not result.proven
    )
    if result.steps:
        assert process.value_of_plan(result.steps) == pytest.approx(result.expected_value)


@pytest.mark.parametrize("states", [2, 3, 9])
def test_without_end_the_value_and_the_bound_hold_a_long_horizon_between_them(states, monkeypatch):
    monkeypatch.setattr(solution, "_WORK", 0.0)
    process, factor = Pomdp.random(states, states, "forever", 0.25), 0.25
    result = evaluate(process.data)
    best = process.option_values(process.start[None], 10).max()
    rest = np.abs(process.rewards).max() * factor**10 / (1 - factor)
    assert result.expected_value - rest <= best <= result.upper_bound + result.error + rest
    assert result.expected_value > best - 1e-3


def test_a_controller_that_is_thinned_states_its_own_value(no_lists, monkeypatch):
    monkeypatch.setattr(solution, "_most_nodes", lambda process: 2)
    monkeypatch.setattr("deun_cli.engine.decide.dynamic.beliefs.controller._OWN_NODES", 2)
    process = Pomdp.random(5, 3, 9)
    result, best = evaluate(process.data), process.option_values().max()
    assert result.expected_value < best - 1e-6 and result.upper_bound >= best - 1e-9
    assert not result.proven


@pytest.mark.parametrize("states", [2, 3, 5])
def test_a_convex_function_is_furthest_above_some_vectors_at_a_vertex(states):
    rng = np.random.default_rng(states)
    some, others = rng.normal(size=(2, 12, states))

    def excess(points):
        return ((points @ others.T).max(axis=1) - (points @ some.T).max(axis=1)).max()

    tried = excess(rng.dirichlet(np.full(states, 0.3), 20_000))
    assert tried <= excess(vertices(some)) + 1e-12 < tried + 0.2


def test_the_tiger_has_its_published_values():
    assert evaluate(tiger(10).data).expected_value == pytest.approx(9.4382, abs=5e-5)
    result = evaluate(tiger("forever", 0.95).data)
    assert result.proven and result.expected_value == pytest.approx(19.3714, abs=5e-5)
    assert [rule.option for rule in result.policies[0].rules] == ["a1", "a0", "a2"]


def test_the_crying_baby_is_fed_past_the_published_chance():
    result = evaluate(BABY)
    assert result.expected_value == pytest.approx(-16.305483296, abs=1e-8) and result.proven
    shown = flat(run("evaluate", "-", stdin=BABY).stdout)
    assert "P(previous(baby) is hungry) > 0.2821 feed" in shown
    assert "is the chance at the moment of choosing" in shown


def test_the_pigs_over_forty_months_earn_what_is_stated():
    network = Question(model(PIGS).model).network
    solved = best_policy(network, Settings())
    assert solved.best == pytest.approx(650.1378784554, abs=1e-8) and solved.unproven_gain < 1e-9
    closed = best_policy(apply_policy(network, solved.policy()), Settings())
    assert closed.best == pytest.approx(solved.best, abs=1e-8)


def test_a_sequential_test_needs_no_discount():
    """Each item moves the odds by one step up or down, so the best rule waits for a lead."""

    def cost(lead):
        wrong = 1 / (1 + 3**lead)
        return lead * (1 - 2 * wrong) / 0.5 + 100 * wrong

    result = evaluate(WALD)
    assert result.proven and result.expected_value == pytest.approx(min(map(cost, range(9))))
    assert result.chances == ("P(lot is good)",) and not result.policies[0].rules[-1].matters


@pytest.mark.parametrize("total", ["sum(reward)", "npv(-0.2, reward)"])
def test_a_total_without_end_is_refused(total):
    with pytest.raises(DeunError, match="a total has no end"):
        evaluate(BABY.replace("npv(1/0.9 - 1, reward)", total))


def test_a_count_that_is_not_seen_is_remembered():
    text = """
    periods:
      count: 30
      decisions: {sell: {options: [0, 1], observes: [price]}}
      nodes:
        price: {states: [1, 2], categorical: {p: [0.9, 0.1]}}
        sold: {formula: previous(sold) + sell, start: 0}
      require: [sold <= 1]
    maximize: sum(sell * price)
    """
    assert evaluate(text).expected_value == pytest.approx(2 - 0.9**30)


@pytest.mark.parametrize(
    "known", [{"treat[1]": "yes"}, {"test[1]": "positive"}, {"piglet": "ill", "treat[2]": "yes"}]
)
def test_what_is_given_counts_as_it_does_when_written_out(known, monkeypatch):
    text = PIGS.replace("count: 40", "count: 7")
    monkeypatch.setattr(beliefs, "_FEW_HISTORIES", 0)
    result = evaluate(text, given=known)
    monkeypatch.setattr(beliefs, "_FEW_HISTORIES", 2**30)
    written = evaluate(text, given=known)
    assert (result.method, written.method) == ("beliefs", "backward")
    assert values(result) == pytest.approx(values(written))


def test_a_price_that_the_periods_pass_on_counts_as_one_of_the_period():
    total = PIGS.replace('100 * sum(treat == "yes")', 'sum(price * (treat == "yes"))')
    passed_on, by_period = (
        evaluate(total.replace("nodes:\n  piglet", f"    price: {price}\nnodes:\n  piglet"))
        for price in ("{formula: 0.9 * previous(price), start: 900}", "{formula: 900 * 0.9^period}")
    )
    assert passed_on.method == "beliefs" and values(passed_on) == pytest.approx(values(by_period))


def test_every_branch_of_the_tree_has_its_best_value():
    process = Pomdp.random(1, 3, 8)

    def check(fork, mass, period):
        """The options after some history, less what that history has paid."""
        best = process.option_values(mass[None] / mass.sum(), process.count - period)[0]
        found = np.array([branch.then.value for branch in fork.branches])
        assert found - fork.value == pytest.approx((best - best.max()) * process.factor**period)
        deeper = (
            check(below.then, process.after(mass, option, sign), period + 1)
            for option, branch in enumerate(fork.branches)
            for sign, below in enumerate(branch.then.branches)
        )
        return max(deeper, default=period)

    root = decision_tree(Question(model(process.data).model), 12).root
    assert check(root, process.start, 0) >= 2


def test_a_short_model_keeps_a_rule_for_each_history():
    result = evaluate(PIGS.replace("count: 40", "count: 4"))
    assert result.method == "backward" and not result.chances


def test_learning_a_quantity_is_refused_by_name():
    text = (
        PIGS.replace("[0.8, 0.2]", "[hits, rest]")
        + "parameters: {hits: {beta: {alpha: 8, beta: 2}}}"
    )
    with pytest.raises(DeunError, match="depend on hits, and the best treat would have to learn"):
        evaluate(text)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, "forever"])
@pytest.mark.parametrize("states", [2, 3])
def test_every_command_answers_and_names_no_helper(states, count, tmp_path):
    data, page = Pomdp.random(2, states, count, 0.6).data, tmp_path / "report.html"
    for words in ("evaluate --verbose", "outcomes", "explain", "voi", "draw --tree", "sensitivity"):
        done = run(*words.split(), "-", stdin=data)
        assert done.exit_code == 0 and not re.search("\0|remembers", done.output), words
    assert run("report", "-", "-o", page, stdin=data).exit_code == 0
    told = "Plan for act" if states > 2 else "P(previous(state) is s0)"
    assert told in page.read_text() and not re.search("\0|what act", page.read_text())
    assert "\\u0000" not in json.dumps(
        json.loads(run("evaluate", "-", "--json", stdin=data).stdout)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5, 10, 13, 15, 19, 23])
def test_a_long_policy_earns_its_value_after_each_first_option(seed):
    network = Question(model(solver_models.hidden(seed, 20)).model).network
    solved = best_policy(network, Settings())
    for option in range(2):
        if option not in solved.unvalued:
            closed = best_policy(apply_policy(network, solved.policy(option)), Settings())
            assert closed.best == pytest.approx(solved.values[option], abs=1e-7)


SENSOR = """
decisions:
  buy: {options: [1, 0], observes: [site]}
nodes:
  site: {states: [1, 0], categorical: {p: [0.5, 0.5]}}
periods:
  count: 10
  decisions:
    guess: {options: [1, 0], observes: [hint]}
  nodes:
    truth: {states: [1, 0], start: 1, categorical: {p: [0.2 + 0.6 * previous(truth), rest]}}
    hint: {states: [1, 0], categorical: {p: [0.5 + (0.15 + 0.2 * buy) * (2 * truth - 1), rest]}}
maximize: sum(guess == truth) - 5 * buy * (1 - site)
"""


def test_a_decision_before_the_periods_is_joined_to_the_rules_on_beliefs():
    def right_guesses(accuracy):
        """A guess changes nothing, so the likelier state is best after every history."""
        masses, total = np.array([[1.0, 0.0]]), 0.0
        for _ in range(10):
            masses = masses @ [[0.8, 0.2], [0.2, 0.8]]
            masses = np.vstack([masses * [p, 1 - p] for p in (accuracy, 1 - accuracy)])
            total += masses.max(axis=1).sum()
        return total

    result = evaluate(SENSOR)
    assert result.method == "beliefs"
    assert result.expected_value == pytest.approx((right_guesses(0.85) + right_guesses(0.65)) / 2)
    assert [policy.decision for policy in result.policies][:2] == ["buy", "guess[1]"]
