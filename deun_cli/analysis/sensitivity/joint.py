"""Draws all the parameters at once: each option's chance of being best, and its regret."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.reversals import refuse_reversal
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import Gaps
from deun_cli.analysis.scoring import Scorer
from deun_cli.analysis.sensitivity.drawn_variants import (
    allowed_options,
    has_rules,
    is_limiting,
    keeping_policy,
    seen_inputs,
    variants_to_compare,
)
from deun_cli.analysis.sensitivity.inputs import Input, Variant, parameter_inputs
from deun_cli.analysis.sensitivity.ranks import weight_formulas
from deun_cli.analysis.sensitivity.results import Joint
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.tally import KeepRows, Tally
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.expect import Draws
from deun_cli.engine.integrate.sampler import Sampler
from deun_cli.engine.solution import Sample
from deun_cli.engine.solve import check
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.network import Network
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.model import with_settings
from deun_cli.model.resolve.variants import Batch
from deun_cli.model.spec.classes import PREFERENCES, Parameter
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
class JointRequest:
    """`keep` is given a header, and then the rows of the draws a few at a time."""

    draws: int | None = None
    keep: KeepRows | None = None


def joint_draws(question: Question, request: JointRequest, warnings: list[Notice]) -> Joint:
    """Each option's chance of being best, by the quickest of three ways that suits the model.

    `_averaged` makes every parameter an uncertain one, `_one_by_one` solves the model at each draw,
    and `_nested` does the first within the second.
    """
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
    unseen = [x for x in free if not is_limiting(question, x)]
    if (
        together
        and network.requirements
        and has_rules(question)
        and unseen
        and _freed(question, unseen)
    ):
        return _with_distributions(question, free, request, warnings)
    return _one_by_one(question, inputs, request, warnings)


def _with_distributions(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint:
    """Draws the uncertain parameters, and with them those that have only a low and a high."""
    limiting = [i for i in inputs if is_limiting(question, i)]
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
    """The question with these parameters made uncertain, if they can be."""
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
    if has_rules(question) or network.observed() or model.spec.periods:
        return None
    items = {name: x.model_copy(update={"require": None}) for name, x in model.spec.items.items()}
    unlimited = replace(model, spec=model.spec.model_copy(update={"require": None, "items": items}))
    if (freed := _freed(replace(question, model=unlimited), inputs)) is None:
        return None

    def limited(sample: Sample) -> Sample:
        batch: Batch = {i.name: sample.values[i.name].ravel() for i in inputs}
        if (variant := question.variant(batch)) is None:
            raise Unbatched
        out = ~allowed_options(variant, question).reshape(sample.utility.shape)
        weight = sample.weight * ~out.all(axis=-1)
        return replace(sample, utility=np.where(out, -np.inf, sample.utility), weight=weight)

    request = replace(request, draws=request.draws or _LIMITED_DRAWS)
    with suppress(Unbatched):
        joint = _averaged(freed, question, request, warnings, limited)
        if (dropped := (request.draws or 0) - joint.draws) > 0 and not joint.effective_draws:
            message = f"{dropped:,} of {request.draws:,} draws are left out, since the "
            message += "requirements allow no option in them."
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
    tally = Tally(question, names, total, request.keep, draws.weighted)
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


def _nested(
    question: Question, inputs: list[Input], request: JointRequest, warnings: list[Notice]
) -> Joint:
    """Reads the model anew at each draw of some inputs, and draws the uncertain parameters in it.

    That serves an input wherever it is used: in the corners, a utility, a limit or a count.
    """
    names, settings = question.uncertain, question.settings
    variant_at = variants_to_compare(question, inputs)
    usual = Draws(_compared(question), names, settings)
    reading = _READING * (len(question.network.nodes()) + 20)
    inner = int(np.clip(2 ** int(np.log2(reading / usual.work / 8 + 1)), *_INNER_DRAWS))
    work = (reading + inner * usual.work) * (_SOLVING if seen_inputs(question, inputs) else 1)
    count = budget.affordable(work, settings.effort * _OUTER_WORK, *_OUTER_DRAWS)
    total = request.draws or SCRAMBLINGS * count * inner
    count = min(count, -(-total // SCRAMBLINGS))
    inner = -(-total // (SCRAMBLINGS * count))
    columns = _triangular(inputs, count, settings.seed)
    tally = Tally(question, [*names, *columns], total, request.keep, usual.weighted)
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
    kept = keeping_policy(question, inputs)
    utility, errors, *_ = Sweep(question, range(len(question.contenders)), kept=kept).at(
        wanted, "Drawing parameters"
    )
    utility = utility.reshape(SCRAMBLINGS, count, -1)
    sample = Sample(utility, np.ones(utility.shape[:2]), columns, np.empty(0))
    tally = Tally(question, list(columns), draws, request.keep)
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
    """The result with its `dropped` draws counted in the errors. Refuses many invalid ones."""
    if dropped <= 0:
        return joint
    told = f"{dropped:,} of {draws:,} draws of {listing(names, most=4)}"
    if question.network.requirements:
        message = f"{told} are left out: the model is invalid, or no option is allowed, in them."
        warnings.append(Notice("draws_dropped", message))
    elif dropped > _MOST_INVALID * draws:
        raise DeunError(
            f"{told} give an invalid model, too many to leave out\n"
            "Bring their low and high closer, or bound what is made of them, as in min(p, 1)."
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
