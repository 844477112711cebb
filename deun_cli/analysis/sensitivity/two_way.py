"""A map of the best option over two inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.errors import DeunError
from deun_cli.model.ties import tied_for_best
from deun_cli.phrases import BY_THE_RULES, closest, quoted, suggest

# Along each side; and where every point needs a search or a fit of its own.
_STEPS, _COSTLY_STEPS = 21, 11


@dataclass(frozen=True)
class Side:
    """An input along one side. `value` is its own or, if it is `uncertain`, its median."""

    name: str
    label: str
    value: float
    values: tuple[float, ...]
    uncertain: bool


@dataclass(frozen=True)
class Grid:
    """Each table has a row for each value of `y`, and in it an entry for each value of `x`.

    `best` is None where the model is invalid. `lead` is that of the best over the next, if another
    is allowed, and `close` says where it is a tie or within the error.
    """

    x: Side
    y: Side
    best: tuple[tuple[str | None, ...], ...]
    lead: tuple[tuple[float | None, ...], ...]
    close: tuple[tuple[bool, ...], ...]


def by_name_or_label(inputs: Sequence[Input]) -> dict[str, Input]:
    return {moved.label: moved for moved in inputs} | {moved.name: moved for moved in inputs}


def named_pair(inputs: Sequence[Input], names: Sequence[str]) -> list[Input]:
    """The inputs with two names or labels."""
    known = by_name_or_label(inputs)
    for name in (name for name in names if name not in known):
        advice = suggest(name, known if closest(name, known) else (x.label for x in inputs))
        raise DeunError(f"--grid names {quoted(name)}, which is no input. {advice}")
    if len(names) != 2 or known[names[0]] is known[names[1]]:
        raise DeunError("--grid needs two different inputs")
    return [known[name] for name in names]


def two_way(question: Question, across: Input, up: Input) -> Grid:
    network = question.network
    alone = question.network.amounts or network.likelihoods or not network.solves_in_batches
    alone = alone or any(question.variants.needs_conditioning(x.key) for x in (across, up))
    steps = _COSTLY_STEPS if alone or question.solution.plan.points else _STEPS

    def side(moved: Input) -> Side:
        values = moved.nearest(np.linspace(moved.low, moved.high, steps))
        return Side(moved.name, moved.label, moved.value, tuple(values.tolist()), moved.uncertain)

    x, y = side(across), side(up)
    wanted = [{**across.at(a), **up.at(b)} for b in y.values for a in x.values]
    names = [*question.options, *([BY_THE_RULES] if question.observed_first else [])]
    columns = [*range(len(question.options)), -1][: len(names)]
    values, errors, *_ = Sweep(question, columns).at(wanted, "Mapping two inputs")
    if question.observed_first:  # the rules count where they beat every fixed option
        beaten = values[:, -1] <= values[:, :-1].max(axis=1) + errors + 1e-12 * question.span
        values[beaten, -1] = -np.inf
    valid = np.asarray(~np.isnan(values).any(axis=1))
    values = np.where(valid[:, None], values, 0.0)
    leads = np.diff(np.sort(values)[:, -2:])[:, 0]
    tied = tied_for_best(values, question.span)
    best = np.array(names, dtype=object)[tied.argmax(axis=1)]
    close = valid & ((leads <= errors) | (tied.sum(axis=1) > 1))
    tables = (
        np.where(valid, best, np.array(None)),
        np.where(valid & np.isfinite(leads), leads, np.array(None)),
        close,
    )
    rows = (tuple(map(tuple, table.reshape(len(y.values), -1).tolist())) for table in tables)
    return Grid(x, y, *rows)
