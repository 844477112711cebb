"""How a whole policy fares as an input moves, where no first options can be ranked.

That is where it is amounts alone, a selection, or rules for a first decision that observes.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from deun_cli import progress
from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.results import (
    THE_RULES,
    THE_SELECTION,
    InputEffect,
    Sensitivity,
    Switch,
)
from deun_cli.analysis.sensitivity.span_ends import End, answer_at, span_ends
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.traces import rule_switches, traces_of
from deun_cli.analysis.sensitivity.watched_rules import watched_rules
from deun_cli.engine.policy import Policy
from deun_cli.engine.solution import Settings, Solution
from deun_cli.engine.solve import checked_policy, value_of_policy
from deun_cli.errors import DeunError
from deun_cli.model.factor import template
from deun_cli.model.formulas.expressions import lift
from deun_cli.model.network import Network
from deun_cli.model.numbers import roundest
from deun_cli.model.placement import with_amounts
from deun_cli.model.problems import Path
from deun_cli.phrases import listing
from deun_cli.refusals import Undecided

_HALVINGS, _CHEAP_HALVINGS = 10, 24
_HAIR = 5e-7  # of a span
_NARROWED, _SWITCHES = 12, 6  # inputs of a selection whose switches are looked for; on each side
_UNCHECKED = 1e-6  # of the span: the error of a solve that measures none


class Outcome(NamedTuple):
    """At one value of an input: the best value, and the amounts and `changes` that give it.

    `lead` is that of keeping the policy as it is. It is None where that is not `allowed`, and where
    the decisions are no longer the same. Unless it is `proven`, the best is the best found.
    """

    value: float
    error: float
    lead: float | None
    allowed: bool
    changes: dict[str, str]
    choices: dict[str, float] | None
    proven: bool
    policy: Policy


@dataclass(frozen=True)
class _Variants:
    """Solves variants of a question, and applies its own policy to them, or one that is `kept`."""

    question: Question
    kept: Policy | None = None

    @property
    def _how(self) -> Settings:
        return replace(self.question.settings.unchecked, each_option=False)

    def outcome(self, _: Question, network: Network) -> Outcome | None:
        """The outcome in one variant. None where it allows nothing."""
        question = self.question
        # A search for amounts would be a proof for each trial, so a portfolio keeps its own.
        chosen = choices(question) if question.is_portfolio else None
        kept = {name: lift(x) for name, x in (chosen or {}).items()}
        best = checked_policy(open_network := with_amounts(network, kept), self._how)
        if not best.is_feasible:
            return None
        error, proven = 2 * float(best.errors[-1]), best.unproven_gain <= best.errors[-1]
        amounts = best.policy().static_amounts(open_network) if open_network.amounts else None
        outcome = Outcome(best.best, error, None, True, {}, amounts, bool(proven), best.policy())
        if not _has_same_decisions(network, question.network):
            return outcome
        changes = _changes(question, self.kept or question.policy(), best.policy())
        if question.network.is_selection and not (changes or open_network.amounts):
            return outcome._replace(lead=0.0)
        if (as_is := self._as_is(network)) is None:
            return outcome._replace(changes=changes)
        if not as_is.is_feasible:
            return outcome._replace(allowed=False, changes=changes)
        error = max(error, float(best.errors[-1] + as_is.errors[-1]))
        if as_is.best >= best.best - error - 1e-12 * question.span:
            return outcome._replace(value=max(as_is.best, best.best), error=error, lead=0.0)
        return outcome._replace(error=error, lead=as_is.best - best.best, changes=changes)

    def _as_is(self, network: Network) -> Solution | None:
        """The value of that policy in a variant, if it has one there."""
        try:
            policy = self.kept or self.question.portable_solution.policy()
            return value_of_policy(network, policy, self._how)
        except DeunError:
            return None

    def at(self, moved: Input, value: float) -> Outcome | None:
        return answer_at(self.question, self.outcome, moved, value)

    @property
    def is_costly(self) -> bool:
        return bool(self.question.solution.overhead or self.question.solution.plan.points)

    def switch(
        self, moved: Input, near: float, end: float, there: Outcome
    ) -> tuple[float, float, Outcome]:
        """Two close values between which the selection changes toward an end, and what follows.

        A `Trace` needs margins and batches, and an integer program has neither, so this halves. If
        time runs out, they are as close as the halvings so far have made them.
        """

        def narrow(to: float) -> bool:
            nonlocal near, end, there
            if not min(near, end) < to < max(near, end):
                return False
            if not (outcome := self.at(moved, to)) or not (outcome.proven or outcome.changes):
                return False
            near, end, there = (near, to, outcome) if outcome.changes else (to, end, there)
            return True

        with suppress(Undecided):
            for _ in range(_HALVINGS if self.is_costly else _CHEAP_HALVINGS):
                if not narrow(moved.between(near, end)):
                    break
            if not moved.whole:
                # A budget switches at a sum of costs, which is often a round number.
                guess, hair = roundest(*sorted((near, end))), _HAIR * (moved.high - moved.low)
                narrow(guess - hair)
                narrow(guess + hair)
        return near, end, there


class _Ends(NamedTuple):
    """An input, its effect, and the outcomes at its ends."""

    moved: Input
    effect: InputEffect
    low: Outcome
    high: Outcome


def made_anew(
    question: Question, inputs: list[Input], line_of: Callable[[Path], int]
) -> Sensitivity:
    """How the best value moves, what keeping the policy would lose, and where it changes."""
    variants, solution = _Variants(question), question.solution
    ends = span_ends(question, variants.outcome, inputs, _HALVINGS)
    each = [
        _Ends(moved, _effect(moved, line_of, low, high), low.answer, high.answer)
        for moved, low, high in ends.reached
    ]
    each.sort(key=lambda x: (x.effect.least_lead, -abs(x.low.value - x.high.value)))
    decision, unwatched = str(question.decision), tuple[str, ...]()
    if question.network.is_selection:
        best, effects = THE_SELECTION, _with_selection_switches(variants, each)
    elif question.decision:
        best, (effects, unwatched) = THE_RULES, _with_rule_switches(question, each)
        decision = _first_rule(question)
    else:
        amounts, effects = choices(question) or {}, [x.effect for x in each]
        decision, best = listing(question.network.amounts), THE_RULES
        if len(amounts) == len(question.network.amounts):
            best = ", ".join(f"{name} = {amount:.6g}" for name, amount in amounts.items())
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(ends.warnings(question)),
        decision=decision,
        best=best,
        tied=(),
        lead=0.0,
        error=float(solution.errors[-1]) + _UNCHECKED * question.span,
        span=question.span,
        inputs=tuple(effects),
        unwatched=unwatched,
        anew=True,
        proven=all(x.low.proven and x.high.proven for x in each),
        undecided=tuple(moved.name for moved in ends.unanswered),
        shortened=bool(ends.shortened or ends.invalid),
    )


def _has_same_decisions(variant: Network, network: Network) -> bool:
    """Whether they differ in no more than the intervals of their amounts."""
    first, second = (
        {name: (d.options, d.observes) for name, d in each.decisions.items()}
        for each in (variant, network)
    )
    return first == second


def _effect(
    moved: Input, line_of: Callable[[Path], int], first: End[Outcome], last: End[Outcome]
) -> InputEffect:
    (start, low), (stop, high) = first, last
    return InputEffect(
        moved.name,
        moved.label,
        line_of(moved.place or moved.path),
        moved.value,
        start,
        stop,
        low.lead,
        high.lead,
        min(low.lead or 0.0, high.lead or 0.0),
        0.0,
        (),
        None,
        moved.uncertain,
        choices_at_low=low.choices,
        choices_at_high=high.choices,
        error=max(low.error, high.error),
        whole=moved.whole,
        allowed_at_low=low.allowed,
        allowed_at_high=high.allowed,
        value_at_low=low.value,
        value_at_high=high.value,
        changes_at_low=low.changes,
        changes_at_high=high.changes,
    )


def _with_selection_switches(variants: _Variants, each: list[_Ends]) -> list[InputEffect]:
    """The effects, of which the first few have their switches."""
    solution, effects = variants.question.solution, [x.effect for x in each]
    if solution.unproven_gain > solution.errors[-1]:
        return effects  # another selection may be better already
    changing = [i for i, x in enumerate(each) if x.low.changes or x.high.changes]
    for place in progress.track(changing[:_NARROWED], "Finding switches"):
        moved, effect, low, high = each[place]
        sides = (
            _switches(variants, moved, *end) for end in ((effect.low, low), (effect.high, high))
        )
        effects[place] = effect.with_switches(sorted(chain(*sides), key=lambda x: x.at))
    return effects


def _switches(variants: _Variants, moved: Input, end: float, there: Outcome) -> Iterator[Switch]:
    """Those of the selection on the way to an end: the first and, if solves are cheap, more."""
    question, near, before = variants.question, moved.value, THE_SELECTION
    outcome: Outcome | None = there
    for _ in range(1 if variants.is_costly else _SWITCHES):
        if not (outcome and outcome.changes):
            return
        last, near, then = variants.switch(moved, near, end, outcome)
        changes = _changes(question, question.policy(), then.policy).items()
        after = listing((f"{name} = {option}" for name, option in changes), most=6) or THE_SELECTION
        sides = (after, before) if end < moved.value else (before, after)
        yield Switch((last + near) / 2, *sides, abs(near - last) / 2)
        variants, before = replace(variants, kept=then.policy), after
        outcome = None if variants.is_costly else variants.at(moved, end)


def _changes(question: Question, old: Policy, new: Policy) -> dict[str, str]:
    """The options of a new selection that differ from those of an old one."""
    if not question.network.is_selection:
        return {}
    was, decisions = old.selection, question.network.decisions
    return {
        name: decisions[name].options[i] for name, i in new.selection.items() if was.get(name) != i
    }


def _with_rule_switches(
    question: Question, each: list[_Ends]
) -> tuple[list[InputEffect], tuple[str, ...]]:
    """The effects, with the places where some rule changes; and the decisions not looked at."""
    watched, effects = watched_rules(question, [None]), [x.effect for x in each]
    if watched.decisions:
        sweep = Sweep(question, [-1], watched)
        for place, trace in enumerate(traces_of(sweep, [x.moved for x in each])):
            changes = rule_switches(question, trace, watched) if len(trace.xs) else ()
            first = [x for x in changes if x.decision == _first_rule(question)]
            effects[place] = replace(
                effects[place].with_switches(
                    Switch(x.at, x.below, x.above, x.error, x.when) for x in first
                ),
                later_switches=tuple(x for x in changes if x not in first),
            )
    return effects, watched.unwatched


def _first_rule(question: Question) -> str:
    """The name of the first decision. In endless periods, its one rule is that of them all."""
    name, network = str(question.decision), question.network
    return template(name)[0] if network.repeats_for_ever(name) else name
