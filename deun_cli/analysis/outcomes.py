"""What each option is likely to lead to."""

from collections.abc import Sequence
from dataclasses import dataclass

from deun_cli import progress
from deun_cli.analysis.mixtures import Mixture, mixtures
from deun_cli.analysis.policies import follow
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.engine.evidence import choose
from deun_cli.engine.inference import marginals
from deun_cli.engine.solution import Scale
from deun_cli.errors import DeunError
from deun_cli.model.problems import listing, quoted, suggest

SHARES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Quantity:
    """`quantiles` are keyed "0.05", "0.5" and "0.95". `error` is 0 unless they are approximate."""

    mean: float
    sd: float
    quantiles: dict[str, float]
    error: float


@dataclass(frozen=True)
class Chances:
    p: dict[str, float]


@dataclass(frozen=True)
class OptionOutcomes:
    option: str | None
    nodes: dict[str, Quantity | Chances]


@dataclass(frozen=True, kw_only=True)
class Outcomes(Result):
    decision: str | None
    options: tuple[OptionOutcomes, ...]


def outcomes(question: Question, names: Sequence[str] = ()) -> Outcomes:
    network, model = question.network, question.model
    known = [*network.normals, *network.categoricals, *list(network.decisions)[1:]]
    for name in set(names).difference(known):
        raise DeunError(f"{quoted(name)} is not a node or a later decision. {suggest(name, known)}")
    names = (
        list(dict.fromkeys(names)) or list(model.network.utilities) or list(model.structure.nodes)
    )
    rows = []
    for i in progress.track(range(len(question.options) or 1), "Working out outcomes"):
        found = distributions(question, i if question.decision else None, names)
        nodes = {name: summary(d) if isinstance(d, Mixture) else d for name, d in found.items()}
        rows.append(OptionOutcomes(question.options[i] if question.decision else None, nodes))
    return Outcomes(
        model=model.name, warnings=model.warnings, decision=question.decision, options=tuple(rows)
    )


def distributions(
    question: Question, option: int | None, names: Sequence[str]
) -> dict[str, Mixture | Chances]:
    """Of some nodes, if this option is taken and every later decision is made optimally."""
    plain = choose(question.network, {} if option is None else {str(question.decision): option})
    affected = plain.downstream()
    later = dict.fromkeys(name for name in names if name in affected)
    no_readings: dict[str, Scale] = {}
    groups = [(plain, no_readings, [name for name in names if name not in later])]
    if later:
        if not question.model.complete:
            deciders = [name for name in plain.decisions if name in plain.ancestors(later)]
            raise DeunError(
                f"{listing(later, most=3)} depends on {listing(deciders)}, and without utilities "
                "there is no best way to decide that\nFix it with --given, or name other nodes."
            )
        groups.append((follow(question.solution, option)[0], question.solution.scales, list(later)))
    found: dict[str, Mixture | Chances] = {}
    for network, scales, group in groups:
        normal = [name for name in group if name in network.normals]
        found |= mixtures(network, normal, scales, question.settings.seed)
        for name, p in marginals(network, [n for n in group if n not in network.normals]).items():
            found[name] = Chances(dict(zip(network.states[name], p.values.tolist(), strict=True)))
    return {name: found[name] for name in names}


def summary(mixture: Mixture) -> Quantity:
    quantiles = {str(q): mixture.quantile(q) for q in SHARES}
    return Quantity(mixture.mean, mixture.sd, quantiles, mixture.error(SHARES))
