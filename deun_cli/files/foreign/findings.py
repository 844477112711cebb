"""The evidence that a file was saved with."""

import shlex

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.diagram import Diagram, Variable
from deun_cli.phrases import listing


def keep_findings(diagram: Diagram, order: list[str]) -> dict[str, str]:
    """The state or value at which each node is observed. A likelihood adds a node for that.

    What a decision leads to is not known when it is taken, so findings on it are left out.
    """
    downstream: set[str] = set()
    for variable in map(diagram.variables.__getitem__, order):
        if variable.kind == "decision" or not downstream.isdisjoint(variable.parents):
            downstream.add(variable.name)
    observed: dict[str, str] = {}
    later, unread = {}, []
    for name, finding in diagram.findings.items():
        if finding is None:
            unread.append(name)
            continue
        if isinstance(finding, list):
            name, finding = _virtual_evidence(diagram, name, finding), "seen"
        if name in downstream or not downstream.isdisjoint(diagram.variables[name].parents):
            later[name] = finding
        else:
            observed[name] = finding
    if observed:
        message = (
            "The file's findings count as evidence, unless --given changes them: "
            f"{listing(f'{name}={value}' for name, value in observed.items())}. To do without "
            "them, import the file and remove `observed`."
        )
        diagram.notices.append(Notice("evidence_kept", message))
    if later:
        flags = " ".join(f"--given {shlex.quote(f'{n}={x}')}" for n, x in later.items())
        message = (
            "The file's findings on decisions and their consequences are left out. To use them, "
            f"give them along with the decisions before them. The file has: {flags}"
        )
        diagram.notices.append(Notice("evidence_dropped", message))
    if unread:
        message = (
            f"The file marks {listing(unread)} as observed, but names no state or value, so "
            "that is left out. To use it, name one with --given."
        )
        diagram.notices.append(Notice("evidence_dropped", message))
    return observed


def _virtual_evidence(diagram: Diagram, name: str, likelihood: list[float]) -> str:
    """The name of a new child, whose state `seen` has this likelihood."""
    seen = np.array(likelihood) / max(1.0, *likelihood)
    table = np.stack([seen, np.round(1 - seen, 15)], axis=-1)
    child, position = diagram.free_name(f"{name}_finding"), diagram.variables[name].position
    diagram.add(Variable("chance", child, position, ["seen", "unseen"], [name], table))
    return child
