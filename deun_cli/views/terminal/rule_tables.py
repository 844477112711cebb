"""The rules of the best policy, as tables of conditions and choices."""

from collections.abc import Sequence
from dataclasses import replace

from deun_cli.analysis.evaluation.policies import RuleSet
from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.analysis.evaluation.rules import OptionRule, Rule
from deun_cli.model.factor import instance, template
from deun_cli.phrases import counted
from deun_cli.views.terminal.amount_rules import amount_text
from deun_cli.views.terminal.conditions import condition_text
from deun_cli.views.terminal.hidden import is_planned
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.runs import in_periods
from deun_cli.views.terminal.selections import item_decisions, shown_selection
from deun_cli.views.terminal.streams import say
from deun_cli.views.terminal.thresholds import Course, in_brief, print_course

SHOWN_RULES, _TOLD_RULES = 40, 6


def outside_periods(result: Evaluation) -> list[RuleSet]:
    """All but the first decisions that simply take their best options."""
    listed, repeated = (
        {result.decision, *shown_selection(result), *item_decisions(result)},
        {x.decision for x in result.runs},
    )
    return [
        each
        for each in result.policies
        if (each.observes or each.decision not in listed)
        and template(each.decision)[0] not in repeated
    ]


def shown_rules(result: Evaluation) -> list[RuleSet | Course]:
    """Those of each decision, with those of a repeated one by runs of periods."""
    listed = {result.decision, *shown_selection(result)}
    runs = [
        run
        for run in result.runs
        if run.observes
        or not all(instance(run.decision, t) in listed for t in (run.first, run.last))
    ]
    titled = (
        x if isinstance(x, Course) else replace(x, decision=in_periods(x.decision, x.first, x.last))
        for x in in_brief(runs)
    )
    if result.steps:
        return [each for each in outside_periods(result) if not is_planned(result, each)]
    return [*outside_periods(result), *titled]


def action_text(rule: Rule) -> str:
    return rule.option if isinstance(rule, OptionRule) else amount_text(rule)


def rule_rows(rules: Sequence[Rule]) -> list[tuple[str, str]]:
    """Those that matter."""
    return [
        (" and ".join(map(condition_text, x.when)) or "always", action_text(x))
        for x in rules
        if x.matters
    ]


def rules_in_brief(result: Evaluation) -> str:
    """The only decision rule as a sentence, if it is short. Else a pointer to the rules, if any."""
    shown = shown_rules(result)
    adapting = [x for x in shown if isinstance(x, Course) or x.observes]
    if len(shown) == 1 and adapting and isinstance(only := adapting[0], RuleSet):
        rows = rule_rows(only.rules)
        if 1 < len(rows) <= _TOLD_RULES and all(isinstance(x, OptionRule) for x in only.rules):
            cases = "; ".join(f"{option} if {condition}" for condition, option in rows)
            return f"For {only.decision}, choose {cases}."
    return "The rules below say what to choose, given what is seen." if adapting else ""


def indifference_note(policy: RuleSet) -> str:
    if all(rule.matters for rule in policy.rules):
        return ""
    some = any(rule.matters for rule in policy.rules)
    return "In other cases the choice makes no difference." if some else "It makes no difference."


def print_rules(result: Evaluation) -> None:
    for each in (policies := shown_rules(result))[:SHOWN_RULES]:
        say()
        if isinstance(each, Course):
            print_course(each)
        else:
            _print_rule_set(each)
    if len(policies) > SHOWN_RULES:
        say(f"The rules change {len(policies) - SHOWN_RULES:,} more times; --json lists all.")


def _print_rule_set(policy: RuleSet) -> None:
    if not policy.observes:
        taken = (
            f"always {action_text(policy.rules[0])}."
            if policy.rules[0].matters
            else "it makes no difference."
        )
        say(f"Then for {policy.decision}: {taken}")
        return
    say(f"Rules for {policy.decision}:", "bold")
    if rows := rule_rows(policy.rules):
        show_table(["If", "Choose"], rows[:SHOWN_RULES])
    if len(rows) > SHOWN_RULES:
        say(f"{counted(len(rows) - SHOWN_RULES, 'more rule')}; --json lists all.")
    if note := indifference_note(policy):
        say(note)
    if policy.note:
        say(policy.note)
