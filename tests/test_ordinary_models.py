"""What must hold between the commands, and against a simulator, on any ordinary model.

`DEUN_MODELS=1000 pytest -m slow tests/test_ordinary_models.py` tries that many.
"""

import os
import re
from contextlib import redirect_stdout
from functools import cached_property
from io import StringIO

import numpy as np
import pytest
from ordinary_models import PRICE, OrdinaryModel, following, mean_and_error
from support import model

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.analysis.tree.rollback import decision_tree
from deun_cli.engine.solution import Settings
from deun_cli.views.terminal.evaluation import print_evaluation
from deun_cli.views.terminal.explanation import print_explanation
from deun_cli.views.terminal.information import print_information
from deun_cli.views.terminal.outcomes import print_outcomes
from deun_cli.views.terminal.sensitivity.one_at_a_time import print_sensitivity
from deun_cli.views.terminal.tradeoff import print_tradeoff

QUICK = (1008, 1061, 1066, 1080, 1124)
# These have every feature between them, and none of them takes long.
SLOW = (1006, 1007, 1011, 1013, 1020, 1025, 1033, 1035, 1038, 1042, 1054, 1056, 1060, 1062, 1064)
SLOW += (1067, 1071, 1073, 1076, 1078, 1079, 1083, 1085, 1096, 1098, 1100, 1104, 1108, 1132, 1140)
MANY = range(int(os.environ.get("DEUN_MODELS", "0"))) or SLOW


def close(first, second, *errors):
    """Errors are 99% bounds, so among thousands of figures some margin is needed."""
    assert abs(first - second) <= 1.5 * sum(errors) + 1e-9 * abs(first), (first, second, errors)


def at_most(first, second, *errors):
    assert first <= second + 1.5 * sum(errors) + 1e-9, (first, second, errors)


def printed(show, *args):
    with redirect_stdout(StringIO()) as out:
        show(*args)
    return out.getvalue()


def cells(text, label):
    """The figures in the first row that starts with a label, without their errors."""
    row = re.search(rf"^{re.escape(label)}  +(.*)", text, re.MULTILINE)[1]
    return re.findall(r"[+-]?\d[\d,]*\.?\d*(?:e[+-]\d+)?", re.sub(r"\+/- \S+", "", row))


def shows(cell, value, error, beside=0.0):
    """Within its error or, if that is tiny, to three digits of itself or four of its neighbours."""
    allowed = max(error, 5.1e-3 * abs(value), 1e-9, 5e-4 * beside)
    assert abs(float(cell.replace(",", "")) - value) <= allowed, (cell, value, error)


class Trial:
    def __init__(self, seed):
        self.source = OrdinaryModel(seed)
        self.model = model(self.source.data)
        # The default tolerance would spend a sample's whole budget on every question.
        plan = deun_cli.evaluate(self.model, tolerance=3e-3).plan
        self.usual = {"tolerance": 3e-3} if plan.points or plan.cells > 20_000 else {}

    def ask(self, command, *args, **asked):
        return getattr(deun_cli, command)(self.model, *args, **self.usual | asked)

    @cached_property
    def best(self):
        return self.ask(
            "evaluate",
        )

    @cached_property
    def draws(self):
        return self.source.play(following(self.best.policies), self.best.choices or {})

    @cached_property
    def gains(self):
        return self.ask("voi", self.source.uncertain[-2:])

    def policy_earns_its_value(self):
        mean, error = mean_and_error(self.draws["objective"], self.draws["weight"])
        close(self.best.expected_value, mean, self.best.error, error / 1.5)
        assert all(np.all(requirement(self.draws)) for requirement in self.source.required)
        assert all(len(policy.rules) <= 12 for policy in self.best.policies)
        text = printed(print_evaluation, self.best)
        for row in self.best.options:
            value, *gap = cells(text, row.option)
            shows(value, row.expected_value, row.error)
            if row.option not in self.best.optimal:
                shows(gap[0], row.expected_value - self.best.expected_value, row.gap_error)

    def seeds_and_methods_agree(self):
        others = [{"seed": 1}] + [{"method": "sampling", "tolerance": 3e-3}] * (
            self.best.proven is None
        )
        for asked in others:
            other = self.ask("evaluate", **asked)
            for a, b in zip((self.best, *self.best.options), (other, *other.options), strict=True):
                close(a.expected_value, b.expected_value, a.error, b.error)

    def no_given_amount_beats_the_best(self):
        if self.best.choices:
            for q in (
                self.best.choices["q"],
                0,
                2,
                3,
                4,
                5,
                *np.random.default_rng(0).uniform(0, 8, 4),
            ):
                if "requirements" in self.source.features and q > 3 + 1e-9:
                    continue
                given = self.ask("evaluate", given={"q": q})
                at_most(
                    given.expected_value, self.best.expected_value, given.error, self.best.error
                )

    def outcomes_agree(self):
        found = self.ask("outcomes", "objective", tail=0.05, below=5.123)
        for row, own in zip(
            (self.best, *self.best.options), (found.policy, *found.options), strict=True
        ):
            spread = own.nodes["objective"]
            close(row.expected_value, spread.mean, row.error, spread.mean_error)
        x, weight, spread = (
            self.draws["objective"],
            self.draws["weight"],
            found.policy.nodes["objective"],
        )
        if len(self.best.optimal) < 2:
            variance, error = mean_and_error((x - spread.mean) ** 2, weight)
            close(spread.sd**2, variance, error / 1.5, 2 * spread.sd * spread.sd_error + 1e-9)
            below, error = mean_and_error(x < 5.123, weight)
            close(spread.below, below, error / 1.5, spread.below_error + 5e-5)
            for tail, miss, q, side in (
                (spread.low_tail, spread.low_tail_error, "0.05", -1),
                (spread.high_tail, spread.high_tail_error, "0.95", 1),
            ):
                past, error = mean_and_error(
                    np.maximum(side * (x - spread.quantiles[q]), 0), weight
                )
                close(
                    tail,
                    spread.quantiles[q] + side * past / 0.05,
                    error / 0.075,
                    miss + 1e-3,
                )
        text = printed(print_outcomes, found, self.model.model)
        for row in found.options:
            spread, (mean, sd, *points) = row.nodes["objective"], cells(text, row.option)
            shows(mean, spread.mean, spread.mean_error)
            shows(sd, spread.sd, spread.sd_error, abs(spread.mean))
            for cell, value in zip(points, spread.quantiles.values(), strict=True):
                shows(cell, value, spread.quantile_error, abs(spread.mean))

    def a_point_of_a_sweep_is_an_evaluation(self):
        found = self.ask(
            "sensitivity", only=["k", self.source.uncertain[0], self.source.uncertain[-1]]
        )
        text = printed(print_sensitivity, found).partition("over the best other option")[2]
        for moved in found.inputs:
            asked = {"given" if moved.uncertain else "set": {moved.name: moved.low}}
            there = self.ask("evaluate", **asked)
            if found.anew:
                errors = moved.error, found.error, there.error
                close(moved.value_at_low, there.expected_value, *errors)
                continue
            rows = {row.option: row for row in there.options}
            best, (other,) = rows.pop(found.best), rows.values()
            lead = best.expected_value - other.expected_value
            close(moved.lead_at_low, lead, moved.error, best.error + other.error)
            shows(cells(text, moved.name)[2], moved.lead_at_low, moved.error)

    def knowing_more_gains_more(self):
        found, names = self.gains, self.source.uncertain[-2:]
        everything, text = found.everything, printed(print_information, found, self.model.model)
        for row in found.nodes:
            assert row.gain >= 0
            at_most(row.gain, everything.gain, row.error, everything.error)
            shows(cells(text, row.node)[0], row.gain, row.error)
        other = self.ask("voi", names, together=True, seed=1)
        close(everything.gain, other.everything.gain, everything.error, other.everything.error)
        for row in found.nodes:
            at_most(row.gain, other.nodes[0].gain, row.error, other.nodes[0].error)

    def tradeoff_values_information_as_voi_does(self):
        found = self.ask("tradeoff", cost="cost", effect="effect", at=PRICE, seed=2)
        (at,), everything = found.prices, self.gains.everything
        close(at.information, everything.gain, at.error, everything.error)
        text, values = (
            printed(print_tradeoff, found, self.model.model),
            {x.option: x for x in self.best.options},
        )
        for row in found.options:
            errors = PRICE * row.effect_error + row.cost_error, values[row.option].error
            close(PRICE * row.effect - row.cost, values[row.option].expected_value, *errors)
            shows(cells(text, row.option)[0], row.cost, row.cost_error)
            shows(cells(text, row.option)[1], row.effect, row.effect_error)

    def regrets_differ_by_the_gaps(self):
        joint = self.ask("sensitivity", only="k", joint=True, set={"k": 1}).joint
        first, second, *rules = joint.options
        a, b = self.best.options
        errors = first.regret_error, second.regret_error, a.error, b.error
        close(second.regret - first.regret, a.expected_value - b.expected_value, *errors)
        for best in rules:
            errors = first.regret_error, best.regret_error, a.error, self.best.error
            close(first.regret - best.regret, self.best.expected_value - a.expected_value, *errors)

    def the_tree_rolls_back_to_the_value(self):
        how = Settings(tolerance=self.usual.get("tolerance"))
        root = decision_tree(Question(self.model.model, settings=how)).root
        close(root.value, self.best.expected_value, root.error, self.best.error)

    def the_parts_add_up_to_the_lead(self):
        found = self.ask(
            "explain",
        )
        a, b = self.best.options
        if not self.best.optimal:
            a, b = self.best, max(a, b, key=lambda row: row.expected_value)
        close(
            found.lead.lead,
            abs(a.expected_value - b.expected_value),
            found.lead.error,
            a.error,
            b.error,
        )
        text = printed(print_explanation, found, self.model.model)
        (lead,), parts = cells(text, "Lead"), [cells(text, x.name)[-1] for x in found.lead.parts]
        shows(lead, found.lead.lead, found.lead.error)
        numbers = [float(cell.replace(",", "")) for cell in (lead, *parts)]
        assert numbers[0] == pytest.approx(sum(numbers[1:]), abs=1e-9)


CHECKS = [
    name for name, x in vars(Trial).items() if callable(x) and name not in ("__init__", "ask")
]


@pytest.mark.parametrize(
    "seed",
    [
        *QUICK,
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in MANY if seed not in QUICK),
    ],
)
def test_the_commands_agree(seed):
    trial = Trial(seed)
    for check in CHECKS:
        getattr(trial, check)()
