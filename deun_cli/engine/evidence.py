"""Conditioning: from a network and what is given, a network that needs no evidence."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from deun_cli.engine.inference import posteriors
from deun_cli.engine.reversal import fix, isolate, log_density
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import Factor
from deun_cli.model.network import Decision, Network, transform
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.problems import listing, quoted, suggest

Given = Mapping[str, str | float]


def condition(network: Network, given: Given) -> Network:
    """Fix the given decisions, and give every node its distribution given the evidence."""
    if not given:
        return network
    values = {name: _read(network, name, value) for name, value in given.items()}
    network = choose(network, {n: int(v) for n, v in values.items() if n in network.decisions})
    evidence = {
        n: v for n, v in values.items() if n in network.normals or n in network.categoricals
    }
    if network.ancestors(evidence) & network.decisions.keys():
        name = next(n for n in evidence if network.ancestors([n]) & network.decisions.keys())
        open_ones = [d for d in network.decisions if d in network.ancestors([name])]
        example = f"{open_ones[0]}={network.decisions[open_ones[0]].options[0]}"
        raise DeunError(
            f"{quoted(name)} depends on {listing(open_ones)}, which is not decided yet\n"
            f"Give the decision too, as in --given {example}."
        )
    try:
        if posterior := _absorb(network, evidence):
            return posterior
    except TooLarge as refusal:
        raise TooLarge(
            f"the evidence on {listing(evidence)} ties too much together: {refusal}"
        ) from None
    names = list(evidence)
    count = next(
        i
        for i in range(1, len(names) + 1)
        if not _absorb(network, {n: evidence[n] for n in names[:i]})
    )
    shown = {name: f"{name}={value}" for name, value in given.items()}
    others = [text for name, text in shown.items() if name not in names[count - 1 :]]
    raise DeunError(
        f"the evidence {shown[names[count - 1]]} has probability 0"
        f"{f' given {listing(others)}' if others else ''}\nCheck it against the model."
    )


def choose(network: Network, chosen: Mapping[str, int]) -> Network:
    """Take some decisions. The next open one still knows what they observed."""
    if not chosen:
        return network
    decisions: dict[str, Decision] = {}
    known: tuple[str, ...] = ()
    for name, decision in network.decisions.items():
        known += decision.observes
        if name not in chosen:
            decisions[name], known = Decision(decision.options, known), ()
    return transform(replace(network, decisions=decisions), lambda factor: factor.at(chosen))


def _read(network: Network, name: str, value: str | float) -> float:
    """A number for a normal node; else the position of the option or the state."""
    if name in network.normals:
        number = parse_number(value) if isinstance(value, str) else float(value)
        if number is None or not math.isfinite(number):
            advice = number_advice(str(value)) or ""
            raise DeunError(f"{quoted(name)} needs a number, not {quoted(value)}. {advice}".strip())
        return number
    if name not in network.decisions and name not in network.states:
        advice = suggest(name, [*network.decisions, *network.states, *network.normals])
        raise DeunError(f"{quoted(name)} is given, but is not a decision or a node. {advice}")
    states = network.decisions[name].options if name in network.decisions else network.states[name]
    if str(value) not in states:
        what = "an option" if name in network.decisions else "a state"
        raise DeunError(
            f"{quoted(value)} is not {what} of {quoted(name)}. {suggest(str(value), states)}"
        )
    return states.index(str(value))


def _absorb(network: Network, evidence: Mapping[str, float]) -> Network | None:
    """None if the evidence is impossible."""
    if not evidence:
        return network
    states = {name: int(value) for name, value in evidence.items() if name in network.categoricals}
    relevant = network.ancestors(evidence)
    certain = {n: Factor((n,), np.eye(len(network.states[n]))[i]) for n, i in states.items()}
    network = transform(network, lambda factor: factor.at(states)) if states else network
    normals = network.normals
    with np.errstate(all="ignore"):
        logs = [p.map(np.log) for name, p in network.categoricals.items() if name in relevant]
        for name, value in evidence.items():
            if name in normals:
                normals = isolate(normals, name)
                logs.append(log_density(normals[name], Factor((), value)))
                normals = fix(normals, name, Factor((), value))
        hidden = [n for n in network.categoricals if n in relevant and n not in states]
        tables, total = posteriors(logs, hidden)
    if not np.isfinite(total.values).all():
        return None
    rest = {name: p for name, p in network.categoricals.items() if name not in relevant}
    decisions = {
        name: Decision(d.options, tuple(seen for seen in d.observes if seen not in evidence))
        for name, d in network.decisions.items()
    }
    return replace(
        network, decisions=decisions, categoricals=certain | tables | rest, normals=normals
    )
