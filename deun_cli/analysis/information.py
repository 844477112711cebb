"""The value of information: what knowing a node before the first decision would gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from deun_cli import progress
from deun_cli.analysis.evaluate import all_warnings
from deun_cli.analysis.prices import sure_loss
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.engine.solve import solve
from deun_cli.errors import DeunError
from deun_cli.model.factor import ONE, ZERO, Factor
from deun_cli.model.network import Decision, Network, Normal
from deun_cli.model.problems import listing, quoted, suggest

_SHARED = (
    "To value information, model what is uncertain whichever option is taken as a node of its own, "
    "with no `when` on the decision (say, the true size of an effect), and make it a parent of the "
    "outcomes, with a coefficient for each option."
)


@dataclass(frozen=True)
class NodeGain:
    """`price` is None without an attribute to price in, or if no loss in it cancels the gain."""

    node: str
    gain: float
    error: float
    price: float | None


@dataclass(frozen=True)
class LeftOut:
    node: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Information(Result):
    """`nodes` has the largest gain first. `advice` is given if it is empty."""

    decision: str
    expected_utility: float
    span: float
    attribute: str | None
    noise: float | None
    nodes: tuple[NodeGain, ...]
    left_out: tuple[LeftOut, ...]
    advice: str | None


def information(
    question: Question,
    names: Sequence[str] = (),
    together: bool = False,
    attribute: str | None = None,
    noise: float | None = None,
) -> Information:
    decision = question.require_choice("voi")
    if attribute is not None:
        question.require_unit(attribute)
    _check(question, names, noise)
    eligible, left_out = candidates(question, names)
    if noise is not None and not names:
        left_out += [
            LeftOut(n, "--noise is for normal nodes")
            for n in eligible
            if n in question.network.states
        ]
        eligible = [name for name in eligible if name in question.network.normals]
    base, gains = question.solution, []
    groups = [eligible] if together and eligible else [[name] for name in eligible]
    for group in progress.track(groups, "Valuing information"):
        informed = _knowing(question.network, group, noise)
        try:
            solution = solve(informed, question.settings)
        except DeunError as refusal:
            if len(groups) == 1:
                raise
            left_out.append(LeftOut(group[0], str(refusal).partition("\n")[0]))
            continue
        error = float(solution.errors[-1] + base.errors[-1])
        # Information never hurts, so what is below the error is rounding.
        gain = (
            solution.best - base.best
            if solution.best - base.best > error or solution.plan.points
            else 0.0
        )
        price = sure_loss(informed, attribute, gain, question.settings) if attribute else None
        gains.append(NodeGain(" + ".join(group), max(0.0, gain), error, price))
    return Information(
        model=question.model.name,
        warnings=all_warnings(question),
        decision=decision,
        expected_utility=base.best,
        span=question.network.corners.span,
        attribute=attribute,
        noise=noise,
        nodes=tuple(sorted(gains, key=lambda row: -row.gain)),
        left_out=tuple(left_out),
        advice=None if eligible else _SHARED,
    )


def _check(question: Question, names: Sequence[str], noise: float | None) -> None:
    nodes = question.model.structure.nodes
    for name in set(names).difference(nodes):
        raise DeunError(f"{quoted(name)} is not a node. {suggest(name, nodes)}")
    if noise is not None and not 0 <= noise < math.inf:
        raise DeunError("the noise is an sd, so it must be 0 or more")
    if noise is not None and names and not question.network.normals.keys() & set(names):
        raise DeunError(
            f"--noise is for normal nodes, and {listing(names)} is categorical\n"
            "Add the imperfect test as a categorical child, and value that."
        )


def candidates(question: Question, names: Sequence[str] = ()) -> tuple[list[str], list[LeftOut]]:
    """The nodes that could be known before the first decision, and why the others cannot."""
    causes = question.network.downstream()
    eligible, left_out = [], []
    for name in dict.fromkeys(names or question.model.structure.nodes):
        if name in question.given:
            left_out.append(LeftOut(name, "it is given"))
        elif name in causes:
            left_out.append(LeftOut(name, f"it depends on the decision {causes[name]}"))
        else:
            eligible.append(name)
    return eligible, left_out


def _knowing(network: Network, names: list[str], noise: float | None) -> Network:
    normals, seen = dict(network.normals), []
    for name in names:
        if noise and name in normals:
            # The tab keeps the name apart from any in the model.
            normals[f"{name}\t"] = Normal(ZERO, {name: ONE}, Factor((), noise))
        seen.append(f"{name}\t" if noise and name in normals else name)
    decisions: dict[str, Decision] = {}
    for name, decision in network.decisions.items():
        others = tuple(node for node in decision.observes if node not in seen)
        decisions[name] = Decision(decision.options, others if decisions else (*others, *seen))
    return replace(network, normals=normals, decisions=decisions)
