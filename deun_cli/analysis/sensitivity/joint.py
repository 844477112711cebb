"""Draws all the parameters at once: each option's chance of being best, and its regret."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.reversals import refuse_reversal
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import MISSED, Gaps, gain_from
from deun_cli.analysis.scoring import Scorer
from deun_cli.analysis.sensitivity.input_breakpoints import Shift
from deun_cli.analysis.sensitivity.inputs import Input, parameter_inputs
from deun_cli.analysis.sensitivity.ranks import Ranks, WeightOf, weight_formulas
from deun_cli.analysis.sensitivity.sweeps import OneByOne, Sweep, Variant, batch_of
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.expect import Draws
from deun_cli.engine.integrate.sampler import Sampler, mean_and_error, require_effective
from deun_cli.engine.solution import Sample, Solution
from deun_cli.engine.solve import best_policy, check, checked_policy
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import NOTHING, variable
from deun_cli.model.network import Network
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.model import with_settings
from deun_cli.model.resolve.variants import Batch
from deun_cli.model.spec.classes import PREFERENCES, Parameter
from deun_cli.model.ties import wins_and_regrets
from deun_cli.phrases import BY_THE_RULES, listing

DRAWS, _FEW_DRAWS = 2000, 128
_SOBOL_DRAWS = 2048  # in each scrambling
_LIMITED_DRAWS = 4096  # in all, where each has its own requirements
_MOST_DRAWS = 1_000_000
_MOST_INVALID = 0.02  # of the draws
# Where the model is read anew for each draw of some inputs: the fewest and the most of those in
# a scrambling, and the draws of the uncertain parameters for each. Evidence is weighed on more.
_OUTER_DRAWS, _INNER_DRAWS, _WEIGHED_DRAWS = (8, 64), (16, 128), 512
# The work of them all, that of reading one node, and how much more it is to solve anew.
_OUTER_WORK, _READING, _SOLVING = 4e9, 1e5, 4


@dataclass(frozen=True)
class JointOption:
    """`regret` is the mean loss against the best option of each draw. Errors are 99% bounds.

    It is over the share of the draws in which the option is `allowed`. `ranks` has the chance of
    each rank from "1". `central_weights` are the mean weights in the draws where it is best, if it
    ever is and some weights are uncertain.
    """

    option: str
    chance: float
    chance_error: float
    regret: float
    regret_error: float
    allowed: float = 1.0
    ranks: dict[str, float] = field(default_factory=dict)
    rank_error: float = 0.0
    central_weights: dict[str, float] | None = None
    central_weights_error: float | None = None


@dataclass(frozen=True)
class Joint:
    """A decision sees the drawn numbers of its plain requirements and the level of a `chance`.

    It sees no other draw. If `averaged`, the parameters are drawn as uncertain ones are.
    """

    draws: int
    options: tuple[JointOption, ...]
    averaged: bool = False
    ranged: tuple[str, ...] = ()  # the parameters that are drawn from their low and high
    effective_draws: int | None = None  # what the draws are worth, if they have weights
    held: tuple[str, ...] = ()  # a key of the JSON that stays empty: every parameter is drawn


@dataclass(frozen=True)
class JointRequest:
    """`keep` is given a header, and then the rows of the draws a few at a time."""

    draws: int | None = None
    keep: Callable[[Iterable[Sequence[object]]], None] | None = None


def joint_draws(question: Question, request: JointRequest, warnings: list[Notice]) -> Joint:
    if question.uncertain_form:
        raise DeunError("--joint draws the parameters, and --base-case fixes them\nLeave one out.")
    if request.draws is not None and not 10 <= request.draws <= _MOST_DRAWS:
        raise DeunError(f"the number of draws must lie between 10 and {_MOST_DRAWS:,}")
    model, network = question.model, question.network
    stated = {n for n, p in model.parameters.items() if (p.low, p.high) != (None, None)}
    inputs = [i for i in parameter_inputs(question.variants) if i.name in stated and i.low < i.high]
    free = [i for i in inputs if i.name not in model.settings]
    refuse_reversal(question)
    if question.network.amounts:
        warnings += question.ignored_observations()
    if question.uncertain:
        return _with_distributions(question, free, request, warnings)
    # Without formulas, solving each draw is as quick, unless a later decision sees a quantity.
    weighing = any(x[0] in PREFERENCES for i in free for x in question.variants.users[i.name])
    together = free and (question.variants.linked or network.observed_quantities() or weighing)
    if together and not network.requirements and (freed := _freed(question, free)):
        return _averaged(freed, question, request, warnings)
    # Later decisions should allow for the spread of what they do not see.
    unseen = [x for x in free if not _is_limiting(question, x)]
    if (
        together
        and network.requirements
        and _adapts(question)
        and unseen
        and _freed(question, unseen)
    ):
        return _with_distributions(question, free, request, warnings)
    return _one_by_one(question, inputs, request, warnings)


def _with_distributions(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint:
    """Draws the uncertain parameters, and with them those that have only a low and a high."""
    limiting = [i for i in inputs if _is_limiting(question, i)]
    if limiting and (joint := _with_requirements_drawn(question, inputs, request, warnings)):
        return joint
    others = [i for i in inputs if i not in limiting]
    if (freed := _freed(question, others)) is None:
        freed = _freed(question, [i for i in others if _freed(question, [i])]) or question
    if not limiting and BY_THE_RULES not in freed.contenders:
        freed = freed.among_allowed("sensitivity --joint")
        warnings += (x for x in freed.model.warnings if x.code == "ruled_out")
    if outer := [i for i in inputs if i.name not in freed.model.uncertain]:
        joint = _nested(freed, outer, request, warnings)
    else:
        joint = _averaged(freed, question, request, warnings)
    return replace(joint, ranged=tuple(i.name for i in inputs))


def _freed(question: Question, inputs: list[Input]) -> Question | None:
    """With these parameters made uncertain, if they can be."""
    if not inputs:
        return question
    spec = question.model.spec
    spans = {i.name: {"triangular": {"min": i.low, "mode": i.value, "max": i.high}} for i in inputs}
    parameters = spec.parameters | {n: Parameter.model_validate(x) for n, x in spans.items()}
    spec = spec.model_copy(update={"parameters": parameters})
    try:
        freed = replace(question, model=with_settings(replace(question.model, spec=spec), {}))
        check(freed.network)
    except DeunError:
        return None
    return freed


def _with_requirements_drawn(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint | None:
    """Each draw has its own allowed options. None unless one decision is all there is to take."""
    model, network = question.model, question.network
    if _adapts(question) or network.observed() or model.spec.periods:
        return None
    items = {name: x.model_copy(update={"require": None}) for name, x in model.spec.items.items()}
    unlimited = replace(model, spec=model.spec.model_copy(update={"require": None, "items": items}))
    if (freed := _freed(replace(question, model=unlimited), inputs)) is None:
        return None

    def limited(sample: Sample) -> Sample:
        batch: Batch = {i.name: sample.values[i.name].ravel() for i in inputs}
        if (variant := question.variant(batch)) is None:
            raise Unbatched
        out = ~_allowed(variant, question).reshape(sample.utility.shape)
        weight = sample.weight * ~out.all(axis=-1)
        return replace(sample, utility=np.where(out, -np.inf, sample.utility), weight=weight)

    request = replace(request, draws=request.draws or _LIMITED_DRAWS)
    with suppress(Unbatched):
        joint = _averaged(freed, question, request, warnings, limited)
        if (dropped := (request.draws or 0) - joint.draws) > 0 and not joint.effective_draws:
            message = f"{dropped:,} of {request.draws:,} draws allow nothing and are left out."
            warnings.append(Notice("draws_dropped", message))
        return joint
    return None


def _averaged(
    question: Question,
    written: Question,
    request: JointRequest,
    warnings: list[Notice],
    limited: Callable[[Sample], Sample] | None = None,
) -> Joint:
    """Sobol points of the parameters, with the nodes averaged out for each."""
    names = question.uncertain
    network = _compared(question)
    weights = weight_formulas(question.model, network)
    scorer = Scorer(network, question.settings)
    network = scorer.simplified(network, drawn=network.ancestors(map(network.value, names)))
    network = replace(network, formulas=network.formulas | weights)
    draws = Draws(network, [*names, *weights], question.settings)
    total = request.draws or SCRAMBLINGS * (
        draws.most if draws.rows else min(_SOBOL_DRAWS, draws.most)
    )
    tally = _Tally(question, names, total, request, weighted=draws.weighted)
    batches = draws.batches(0, -(-total // SCRAMBLINGS))
    tally.take(map(limited, batches) if limited else batches, 0.0)
    places = list(question.contenders.values())
    values, errors = question.solution.values[places], question.solution.errors_of_gaps[places]
    gaps = None if limited else Gaps(values.max() - values, errors + errors[values.argmax()])
    ranged = tuple(name for name in names if name not in written.uncertain)
    error = 2 * (draws.inner_error + scorer.error * question.span)
    return replace(tally.joint(error, gaps, warnings), averaged=True, ranged=ranged)


def _compared(question: Question) -> Network:
    """The network whose one decision is among the contenders. Later ones keep their rules."""
    return question.among_contenders(question.network, question.solution).requiring(())


def _adapts(question: Question) -> bool:
    """Whether there is more to a policy than one option."""
    return len(question.network.decisions) > 1 or BY_THE_RULES in question.contenders


def _nested(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint:
    """Reads the model anew at each draw of some inputs, and draws the uncertain parameters in it.

    That serves an input wherever it is used: in the corners, a utility, a limit or a count.
    """
    names, settings = question.uncertain, question.settings
    variant_at = _variants(question, inputs)
    usual = Draws(_compared(question), names, settings)
    reading = _READING * (len(question.network.nodes()) + 20)
    inner = int(np.clip(2 ** int(np.log2(reading / usual.work / 8 + 1)), *_INNER_DRAWS))
    work = (reading + inner * usual.work) * (_SOLVING if _seen(question, inputs) else 1)
    count = budget.affordable(work, settings.effort * _OUTER_WORK, *_OUTER_DRAWS)
    total = request.draws or SCRAMBLINGS * count * inner
    count = min(count, -(-total // SCRAMBLINGS))
    inner = -(-total // (SCRAMBLINGS * count))
    columns = _triangular(inputs, count, settings.seed)
    tally = _Tally(question, [*names, *columns], total, request, usual.weighted)
    random, error, dropped = np.random.default_rng(settings.seed), 0.0, 0
    for place in progress.track(range(count), "Drawing parameters"):
        shape = (SCRAMBLINGS, inner)
        utility, weight = np.zeros((*shape, len(question.contenders))), np.zeros(shape)
        values = {name: np.zeros(shape) for name in names}
        values |= {name: np.broadcast_to(x[:, [place]], shape) for name, x in columns.items()}
        for row in range(SCRAMBLINGS):
            try:
                network, allowed = variant_at({n: float(x[row, place]) for n, x in columns.items()})
                draws = Draws(network, names, replace(settings, seed=int(random.integers(2**62))))
                sample = _some_draws(draws, inner, random)
            except DeunError:
                dropped += 1
                continue
            utility[row], weight[row] = np.where(allowed, sample.utility, -np.inf), sample.weight
            for name in names:
                values[name][row] = sample.values[name]
            error = max(error, draws.inner_error)
        tally.take([Sample(utility, weight, values, np.empty(0))], 0.0)
    joint = tally.joint(2 * error, None, warnings, distinct=SCRAMBLINGS * count)
    joint = _allowing_for(joint, dropped, SCRAMBLINGS * count, [*columns], question, warnings)
    return replace(joint, averaged=True)


def _variants(
    question: Question, inputs: list[Input]
) -> Callable[[dict[str, float]], tuple[Network, Array]]:
    """Gives the network to compare at some values of the inputs, and the options that it allows.

    That raises DeunError where the model is invalid or allows nothing.
    """
    keeping = _keeping_policy(question, inputs)
    limited = _move_requirements(question, inputs)
    usually_allowed = np.isfinite(question.solution.open_values[[*question.contenders.values()]])

    def variant_at(values: dict[str, float]) -> tuple[Network, Array]:
        if (kept := keeping({name: np.array([x]) for name, x in values.items()})) is None:
            raise DeunError("the model is invalid")
        check(kept)
        network = kept.requiring(())
        allowed = _allowed(kept, question) if limited else usually_allowed
        if not allowed.any():
            raise DeunError("nothing is allowed")
        return network, allowed

    return variant_at


def _allowed(network: Network, question: Question) -> Array:
    """Marks the options that keep to the requirements, in each case of a batch."""
    probe = network.valuing(NOTHING).requiring(network.requirements)
    values = best_policy(probe, question.settings.at(budget.SEARCH)).open_values
    return np.asarray(np.isfinite(values[..., :-1]))


def _some_draws(draws: Draws, count: int, random: np.random.Generator) -> Sample:
    """So many draws, along one axis, with weights whose mean is about 1."""
    each = -(-count // SCRAMBLINGS)
    if draws.network.likelihoods:
        each = max(each, _WEIGHED_DRAWS // SCRAMBLINGS)
    if draws.rows and each == 1:
        # One row of each block is enough, and the first would always be the same.
        start = int(random.integers(draws.most))
        sample = next(draws.batches(start, start + 1))
    else:
        sample = draws.sample(each)
    size = sample.weight.size
    taken = np.unravel_index(np.resize(random.permutation(size), count), sample.weight.shape)
    # The chance of the evidence is known only up to a factor, which each network has for itself.
    scale = (float(sample.weight.mean()) or 1.0) if draws.network.likelihoods else 1.0
    values = {name: x[taken] for name, x in sample.values.items()}
    return Sample(sample.utility[taken] / scale, sample.weight[taken] / scale, values, np.empty(0))


class _Tally:
    """Each scrambling's wins and regrets in the first `total` draws, less those that are NaN."""

    def __init__(
        self,
        question: Question,
        names: Sequence[str],
        total: int,
        request: JointRequest,
        weighted: bool = False,
    ) -> None:
        self.question, self.total, self.keep, self.weighted = (
            question,
            total,
            request.keep,
            weighted,
        )
        self.sums = np.zeros((SCRAMBLINGS, 2, len(question.contenders)))
        self.weights, self.squares, self.counted = np.zeros(SCRAMBLINGS), 0.0, 0
        self.done = 0
        self.ruled_out = np.zeros(len(question.contenders))
        self.ranks = Ranks(len(question.contenders))
        if self.keep:
            self.keep([[*names, *question.contenders, *["weight"] * weighted]])

    def take(self, batches: Iterable[Sample], slack: float) -> None:
        objective, span = self.question.model.objective, self.question.span
        for batch in batches:
            place = self.done + np.arange(batch.weight.size).reshape(-1, SCRAMBLINGS).T
            used = (place < self.total) & (batch.utility.max(axis=-1) < np.inf) & (batch.weight > 0)
            utility, weight = np.where(used[..., None], batch.utility, 0.0), batch.weight * used
            sums = np.stack(wins_and_regrets(utility, weight, span, slack), axis=1)
            if (out := np.isinf(utility)).any():
                sums[:, 1] = np.where(out, 0.0, utility.max(axis=-1, keepdims=True) - utility).sum(
                    axis=1
                )
                self.ruled_out += (out * weight[..., None]).sum(axis=(0, 1))
            self.sums += sums
            self.ranks.take(utility, weight, batch.values, slack + 1e-12 * span)
            self.weights += weight.sum(axis=1)
            self.squares += float((weight * weight).sum())
            self.done, self.counted = self.done + weight.size, self.counted + int(used.sum())
            if self.keep:
                means = utility[used] / np.where(weight, weight, 1.0)[used, None]
                means *= objective.sign if objective else 1.0
                columns = [
                    *(
                        x[used]
                        for name, x in batch.values.items()
                        if not isinstance(name, WeightOf)
                    ),
                    means,
                ]
                table = np.column_stack([*columns, *[weight[used]] * self.weighted])
                self.keep(np.where(np.isinf(table), np.array(None), table).tolist())

    def joint(
        self, error: float, gaps: Gaps | None, warnings: list[Notice], distinct: float = np.inf
    ) -> Joint:
        """`error` is that of a draw's own leads. Some inputs may have few `distinct` values."""
        if self.counted < 2:
            raise DeunError(
                "almost no draw of the parameters gives a valid model\nNarrow their spans."
            )
        (chances, regrets), (misses, errors) = mean_and_error(self.sums, self.weights)
        unseen = 1 / min(self.counted, distinct)
        floor = regrets.max() * unseen + error
        errors, least = errors + floor, gain_from(self.sums[:, 1], self.weights, gaps, floor)
        if gaps is not None:
            # Every regret is the least one and the option's gap, which may be known better.
            known = (least.error + gaps.errors < errors / 2) | bool(least.missed)
            regrets = np.where(known, max(least.value, 0.0) + gaps.values, regrets)
            errors = np.where(known, least.error + gaps.errors, errors)
            if least.missed:
                warnings.append(MISSED)
        allowed = 1 - self.ruled_out / self.weights.sum()
        regrets, errors = (x / np.where(allowed > 0, allowed, 1.0) for x in (regrets, errors))
        rows = np.transpose([chances, misses + unseen, regrets, errors, allowed]).tolist()
        options = zip(self.question.contenders, rows, strict=True)
        effective = round(self.weights.sum() ** 2 / self.squares) if self.weighted else None
        require_effective(effective, self.counted)
        ranks = self.ranks.by_option(self.weights, unseen)
        results = tuple(
            replace(JointOption(name, *row), **ranked._asdict())
            for (name, row), ranked in zip(options, ranks, strict=True)
        )
        return Joint(self.counted, results, effective_draws=effective)


def _one_by_one(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint:
    """Solves the model at each draw of triangular distributions on low, value and high."""
    network = question.network
    # Chances beside observations are worked out anew for every draw, which takes far longer.
    slow = network.has_chances and network.observed() and not network.solves_in_batches
    draws = request.draws or (_FEW_DRAWS if slow else DRAWS)
    if not inputs:
        raise DeunError(
            "--joint needs parameters with a low and a high, or with a distribution\n"
            "Name the uncertain numbers, as in `parameters: {cost: {value: 5, low: 2, high: 9}}`."
        )
    inputs = [i for i in inputs if i.name not in question.model.settings]
    if not inputs:
        message = "Every parameter with a low and a high is set, so all the draws are the same."
        warnings.append(Notice("nothing_drawn", message))
    count = -(-draws // SCRAMBLINGS)
    columns = _triangular(inputs, count, question.settings.seed)
    places = np.ndindex(SCRAMBLINGS, count)
    wanted: list[Variant] = [{name: float(x[at]) for name, x in columns.items()} for at in places]
    kept = _keeping_policy(question, inputs)
    utility, errors, *_ = Sweep(question, range(len(question.contenders)), kept=kept).at(
        wanted, "Drawing parameters"
    )
    utility = utility.reshape(SCRAMBLINGS, count, -1)
    sample = Sample(utility, np.ones(utility.shape[:2]), columns, np.empty(0))
    tally = _Tally(question, list(columns), draws, request)
    tally.take([sample], question.tie_slack())
    joint = tally.joint(float(errors.mean()), None, warnings)
    joint = _allowing_for(joint, draws - joint.draws, draws, [*columns], question, warnings)
    return replace(joint, ranged=tuple(columns))


def _allowing_for(
    joint: Joint,
    dropped: int,
    draws: int,
    names: list[str],
    question: Question,
    warnings: list[Notice],
) -> Joint:
    """With some draws that gave no answer counted in the errors. Refuses many that are invalid."""
    if dropped <= 0:
        return joint
    told = f"{dropped:,} of {draws:,} draws of {listing(names, most=4)}"
    if question.network.requirements:
        message = f"{told} allow none of the options, or give an invalid model, and are left out."
        warnings.append(Notice("draws_dropped", message))
    elif dropped > _MOST_INVALID * draws:
        raise DeunError(
            f"{told} give an invalid model, so the rest would not stand for all\n"
            "Narrow their spans, or bound what they make, as in min(p, 1)."
        )
    options = (replace(x, chance_error=x.chance_error + dropped / draws) for x in joint.options)
    return replace(joint, options=tuple(options))


def _triangular(inputs: list[Input], count: int, seed: int) -> dict[str, Array]:
    """Each input's draws, by scrambling, from the triangle on its low, value and high."""
    points = Sampler(len(inputs), seed).first(count)[: len(inputs)]
    columns = {}
    for i, share in zip(inputs, points, strict=True):
        rising = i.low + np.sqrt(share * (i.value - i.low) * (i.high - i.low))
        falling = i.high - np.sqrt((1 - share) * (i.high - i.value) * (i.high - i.low))
        values = np.where(rising < i.value, rising, falling)
        columns[i.name] = values.round() if i.whole else values
    return columns


def _at_ends(question: Question, moved: Input) -> list[Network]:
    """The model's network at both ends of an input, where it is valid."""
    batches = (batch_of([moved.at(x)]) for x in (moved.low, moved.high))
    return [network for batch in batches if (network := question.variants.network(batch))]


def _is_limiting(question: Question, moved: Input) -> bool:
    """Whether each draw of an input has its own allowed options.

    Rules that do not see it attain a chance over its spread, as over an uncertain parameter.
    """
    moves = _move_requirements(question, [moved])
    return moves and (not _adapts(question) or bool(_seen(question, [moved])))


def _move_requirements(question: Question, inputs: list[Input]) -> bool:
    """Whether some of the inputs could change what is allowed."""
    required = question.model.network.requirements
    return bool(required) and any(
        _moves_a_chance(question, moved)
        or any(network.requirements != required for network in _at_ends(question, moved))
        for moved in inputs
    )


def _moves_a_chance(question: Question, moved: Input) -> bool:
    """Whether an input bears on the event in some `chance`, or on what is known beside that."""
    if not question.model.network.has_chances:
        return False
    shift = Shift.of(moved.name)
    if moved.whole or not (network := question.variants.freed({moved.key: variable(shift)})):
        return True
    events = [x.holds for x in network.requirements if x.chance]
    return shift in network.ancestors([*events, *network.observed(), *question.values])


def _seen(question: Question, inputs: list[Input]) -> list[str]:
    """The inputs that a policy must know: in a decision, a plain requirement or a risk limit."""

    def setting(network: Network) -> object:
        return network.decisions, [x.chance or x for x in network.requirements]

    usual = setting(question.model.network)
    return [
        moved.name
        for moved in (inputs if _adapts(question) else ())
        if any(setting(network) != usual for network in _at_ends(question, moved))
    ]


def _keeping_policy(question: Question, inputs: list[Input]) -> Callable[[Batch], Network | None]:
    """Makes variants whose one decision is among the contenders, and whose policies see no draw.

    Only for the draws that a policy must know is it made anew.
    """
    seen, how = _seen(question, inputs), replace(question.settings.unchecked, portable=True)

    def solution_for(batch: Batch) -> Solution | None:
        if not seen:
            return question.portable_solution
        if (network := question.variant({name: batch[name] for name in seen})) is None:
            return None
        if network.stacked and not (network.solves_in_batches or question.solution.in_batches):
            raise OneByOne
        return checked_policy(network, how)

    def variant(batch: Batch) -> Network | None:
        network = question.variant(batch)
        solution = network and solution_for(batch)
        return question.among_contenders(network, solution) if network and solution else None

    return variant
