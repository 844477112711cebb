"""Conditioning: from a network and what is given, a network that needs no evidence."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli.engine.elimination.probabilities import posteriors
from deun_cli.engine.numerics.reversal import fix, isolate, log_density
from deun_cli.engine.prepare.averages import averaged
from deun_cli.engine.prepare.first_period import with_copies
from deun_cli.engine.prepare.likelihoods import with_likelihood
from deun_cli.engine.prepare.posterior import toward_posterior
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD, Factor, is_asked, template
from deun_cli.model.formulas.expressions import lift
from deun_cli.model.network import NODE_KINDS, Network
from deun_cli.model.placement import with_amounts
from deun_cli.model.transforms import choose, transform, with_known
from deun_cli.refusals import (
    EvidenceBeforeDecision,
    EvidenceTooLarge,
    ImpossibleEvidence,
    NoDensity,
    Refusal,
)


def with_evidence(
    network: Network,
    known: Mapping[str, float],
    under: Mapping[str, Mapping[str, int]],
    checked: bool = True,
) -> Network:
    """The network with its means worked out and some values known, as in `condition`.

    Some of those were observed `under` some options. A mean in the file is over everyone, and one
    in a question is over those who fit what is known.
    """
    amounts = {name: lift(known[name]) for name in network.amounts if name in known}
    network = with_amounts(network, amounts)
    network = averaged(network, lambda mean: not is_asked(mean.data.path), checked)
    copies = {name: f"{name} as seen" for name in under}
    for name, copy in copies.items():
        network = _observed_under(network, name, copy, under[name])
    values = {copies.get(name, name): x for name, x in known.items() if name not in amounts}
    try:
        network = condition(network, values)
    except EvidenceBeforeDecision as refusal:
        name = next((name for name, copy in copies.items() if copy == refusal.node), refusal.node)
        raise replace(refusal, node=name) from None
    return averaged(network, lambda _: True, checked)


def condition(network: Network, values: Mapping[str, float]) -> Network:
    """Fix the given decisions, and give every node its distribution given the evidence.

    A value is a number for a quantity, and else the position of the option or the state.
    """
    if not values:
        return network
    moved = network.downstream(network.amounts) if network.amounts else {}
    for name in (name for name in values if name in moved):
        raise EvidenceBeforeDecision(
            name, {moved[name]: [f"{network.amounts[moved[name]].high:g}"]}
        )
    labels = network.labels
    shown = {n: labels[n][int(v)] if n in labels else f"{v:.12g}" for n, v in values.items()}
    if timed := [x for x in values if x not in network.decisions and network.is_timed([x])]:
        # Repeated decisions are solved far sooner in their loop.
        repeats = network.loop and network.loop.decisions
        if repeats and (moved_out := with_copies(network, timed, values)):
            copied, copies = moved_out
            with suppress(Refusal):  # which is told below, in the model's own names
                return condition(copied, {copies.get(name, name): x for name, x in values.items()})
        network = unrolled(network)
    network = choose(network, {n: int(v) for n, v in values.items() if n in network.decisions})
    evidence = {n: v for n, v in values.items() if n in network.states or network.is_quantity(n)}
    network = with_known(network, {n: lift(v) for n, v in evidence.items() if n not in labels})
    if network.ancestors(evidence) & network.decisions.keys():
        name = next(n for n in evidence if network.ancestors([n]) & network.decisions.keys())
        open_ones = [d for d in network.decisions if d in network.ancestors([name])]
        raise EvidenceBeforeDecision(name, {d: labels[d] for d in open_ones})
    try:
        if posterior := _absorb(network, evidence):
            return toward_posterior(posterior) if posterior.likelihoods else posterior
    except NoDensity:
        raise
    except TooLarge as refusal:
        raise EvidenceTooLarge(list(evidence), refusal) from None
    names = list(evidence)
    count = next(
        i
        for i in range(1, len(names) + 1)
        if not _absorb(network, {n: evidence[n] for n in names[:i]})
    )
    others = [name for name in values if name not in names[count - 1 :]]
    raise ImpossibleEvidence(shown, names[count - 1], others)


def _observed_under(network: Network, name: str, copy: str, options: Mapping[str, int]) -> Network:
    """With a `copy` of a node as it is under some options, for evidence from when those held."""
    node, place = network.repeating(name) or name, {PERIOD: (template(name)[1] or 0) - 1}
    above = network.ancestors([node]) - {node}
    if network.is_timed(above) or node in network.formulas or not network.repeating(name):
        network, node, place = unrolled(network) if network.is_timed([name]) else network, name, {}

    def then(table: Factor) -> Factor:
        return table.at({**options, **place}).renamed({node: copy})

    own = {kind: nodes for kind in NODE_KINDS if node in (nodes := getattr(network, kind))}
    added = {kind: nodes | {copy: transform(nodes[node], then)} for kind, nodes in own.items()}
    states = network.states | ({copy: network.states[node]} if node in network.states else {})
    return replace(network, states=states, **added)


def _absorb(network: Network, evidence: Mapping[str, float]) -> Network | None:
    """None if the evidence is impossible."""
    tabled = {name: value for name, value in evidence.items() if _is_conjugate(network, name)}
    absorbed = _into_tables(network, tabled)
    for name in network.order(evidence) if len(tabled) < len(evidence) else ():
        if absorbed and name in evidence and name not in tabled:
            absorbed = with_likelihood(absorbed, name, evidence[name])
    if absorbed is None:
        return None
    gone = dict.fromkeys(evidence)
    return replace(absorbed, decisions={n: d.renaming(gone) for n, d in network.decisions.items()})


def _is_conjugate(network: Network, name: str) -> bool:
    """Whether tables and linear-Gaussian nodes can take the evidence in.

    They must not make a parameter depend on a state, since parameters are drawn first.
    """
    if network.classic and not network.parameters:
        return True
    above = network.ancestors([name])
    if not all(other in network.categoricals or other in network.normals for other in above):
        return False
    return above.isdisjoint(network.parameters) or above.isdisjoint(network.categoricals)


def _into_tables(network: Network, evidence: Mapping[str, float]) -> Network | None:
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
    return replace(network, categoricals=certain | tables | rest, normals=normals)
