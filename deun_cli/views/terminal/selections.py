"""Which of the first decisions are shown together, as a selection, and not ranked."""

from itertools import takewhile

from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.model.factor import template

ANY = "(any)"


def is_selection(result: Evaluation) -> bool:
    """Whether all the decisions are tied together, so that none is the one to rank."""
    is_tied = bool(result.requirements) or result.decision in item_decisions(result)
    return is_tied and len(shown_selection(result)) == len(result.policies) > 1


def item_decisions(result: Evaluation) -> set[str]:
    """The decisions that the tables of items show."""
    rows = (row for table in result.items for row in table.rows)
    return {f"{name}[{row.item}]" for row in rows for name in row.choices}


def outside_selection(result: Evaluation) -> dict[str, str]:
    """The part of the selection that is no item's. The first decision may have its own table."""
    inside, selection = item_decisions(result), shown_selection(result)
    outside = {name: option for name, option in selection.items() if name not in inside}
    return {} if [*outside] == [result.decision] and not is_selection(result) else outside


def shown_selection(result: Evaluation) -> dict[str, str]:
    """The first decisions that observe nothing, if there are several and they do not repeat."""
    names = [
        x.decision for x in takewhile(lambda x: x.decision in result.selection, result.policies)
    ]
    repeated = {run.decision for run in result.runs}
    if len(names) < 2 or (
        any(template(x)[0] in repeated for x in names) and not result.requirements
    ):
        return {}
    indifferent = {
        x.decision for x in result.policies if x.rules and not any(r.matters for r in x.rules)
    }
    return {name: ANY if name in indifferent else result.selection[name] for name in names}
