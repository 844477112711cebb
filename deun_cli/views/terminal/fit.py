"""`fit` and `import` on the terminal."""

from deun_cli.analysis.fitting.results import OF_TRIALS, Estimate, Fit, NodeFit
from deun_cli.analysis.structure.conversion import Conversion
from deun_cli.phrases import counted, listing
from deun_cli.views.numbers import beside, short
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say

_SHOWN_GROUPS = 12


def print_conversion(result: Conversion) -> None:
    counts = [
        counted(result.nodes, "node"),
        counted(result.decisions, "decision"),
        "an objective" if result.objective else counted(result.attributes, "attribute"),
    ]
    say(f"Wrote {result.output} from {result.format}: {listing(counts)}.")
    if any(notice.code == "incomplete" for notice in result.warnings):
        say("The parts that need your attention are comments in it: mend and uncomment them.")
    elif not (result.attributes or result.objective):
        say("It has no utilities; a comment at its end shows how to add them.")


def print_fit(result: Fit, output: str | None, uncertain: bool) -> None:
    say(result.model, "bold")
    say(f"Fitted {counted(len(result.nodes), 'node')} to {counted(result.rows, 'row')}.")
    if result.missing:
        counts = listing(
            (f"{count:,} in {name}" for name, count in result.missing.items()), most=30
        )
        say(f"Missing cells: {counts}. A node uses the rows that have it and all its parents.")
    if any(node.kind == "categorical" for node in result.nodes):
        say(f"Probabilities are counts plus a prior of {result.prior:g} for each state.")
    if uncertain and (names := [x.node for x in result.nodes if x.kind in OF_TRIALS]):
        say(
            f"--uncertain makes the p of {listing(names)} a beta: the counts plus "
            f"{result.beta_prior:g} for each outcome. That pulls its mean toward 0.5."
        )
    for node in result.nodes:
        say()
        _print_node(node)
    if result.left_alone:
        say()
        say("Not fitted:")
    for name, reason in result.left_alone.items():
        say(f"- {name}: {reason}.")
    say()
    say(f"Wrote {output}." if output else "Nothing was written; add -o FILE to keep the result.")


def _print_node(node: NodeFit) -> None:
    say(f"{node.node} ({counted(node.rows, 'row')})", "bold")
    headers, rows = ["When", ">Rows", "Term", ">Estimate", ">Std. error"], []
    for group in node.groups[:_SHOWN_GROUPS]:
        first = [
            ", ".join(f"{name}={state}" for name, state in group.when.items()),
            f"{group.rows:,}",
        ]
        for i, e in enumerate(group.estimates):
            numbers = beside(e.value, 100 * e.standard_error), short(e.standard_error, 2)
            rows.append([*(["", ""] if i else first), _term(e), *numbers])
    start = 0 if node.groups[0].when else 2
    show_table(headers[start:], (row[start:] for row in rows))
    if len(node.groups) > _SHOWN_GROUPS:
        say(f"{len(node.groups) - _SHOWN_GROUPS:,} more combinations; --json lists all.", "dim")
    if empty := sum(not group.rows for group in node.groups):
        say(f"With no rows, the prior alone gives the chances in {counted(empty, 'combination')}.")


def _term(estimate: Estimate) -> str:
    if estimate.of is None:
        return estimate.term
    return f"P({estimate.of})" if estimate.term == "p" else f"slope on {estimate.of}"
