"""The rules of a recursion in pieces, case by case."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.amount_rule import AmountRule, Choices
from deun_cli.engine.decide.dynamic.continuous.reach import Paths, Reaches
from deun_cli.engine.decide.dynamic.continuous.thresholds import ThresholdRule, sign_of
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.policy import RuleTable, RuleTables, Sampled, Scale
from deun_cli.model.factor import Array, Axis, Factor, Reading, apply, template
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import variable, variables_in
from deun_cli.model.network import discrete

_SHOWN_SDS = 8  # a scale's ends, from which the digits of its thresholds are reckoned
_SHOWN_VALUES, _VALUES_OF_SEVERAL, _FEWEST_VALUES, _FEW_VALUES = 10, 4, 3, 12
_USUAL = (0.01, 0.99)  # the shares of the paths between which values are shown
# Amounts that differ by the first share of their size are shown as one. Far out, by the second.
_ALIKE, _TELLING = 2e-5, 1e-2

Possible = Callable[[Sequence[Axis]], Factor]


def amount_tables(
    timeline: Timeline, rules: Mapping[str, AmountRule], paths: Paths, reached: Possible
) -> RuleTables:
    """Each rule at a few values of the quantities that it reads, on the `paths` of the policy."""
    inputs = {name: variables_in(rule.formula) for name, rule in rules.items()}
    values = _shown_values([x for names in inputs.values() for x in names], paths)
    for names in (names for names in inputs.values() if len(names) > 1):
        values |= {x: values[x][:: -(-len(values[x]) // _VALUES_OF_SEVERAL)] for x in names}
    for name, rule in rules.items():
        for x in inputs[name]:
            values[x] = _telling(rule, x, {other: values[other] for other in inputs[name]}, paths)
    tables = {}
    for name, rule in rules.items():
        best = _sampled(rule, {x: values[x] for x in inputs[name]})
        possible = reached([x for x in discrete(best.amounts.axes) if x in timeline.position])
        possible = apply(np.logical_and, possible, best.feasible).spread(best.amounts.sizes)
        tables[name] = RuleTable(best.amounts, possible, best.indifferent)
    labels = {x: tuple(f"{y + 0.0:.6g}" for y in ys) for x, ys in values.items()}
    return RuleTables(tables, {Sampled.of(x): own for x, own in labels.items()})


def takes_few_values(paths: Paths, rule: AmountRule) -> bool:
    """Whether some quantity that a rule reads takes a few values on some paths, but not one."""
    usual = (paths.usual(variable(name)) for name in variables_in(rule.formula))
    return any(1 < len(np.unique(_tidied(x, 1e5 * np.ptp(x)))) <= 2 * _FEW_VALUES for x in usual)


def _sampled(rule: AmountRule, values: Mapping[str, Array]) -> Choices:
    """A rule at some values of each quantity that it reads."""
    tables = {name: Factor((Sampled.of(name),), x) for name, x in values.items()}
    best, (low, high) = rule.at(Evaluator(tables.__getitem__)(rule.formula)), rule.search.ends
    return best._replace(amounts=best.amounts.map(partial(_tidied, width=high - low)))


def _telling(rule: AmountRule, name: str, values: Mapping[str, Array], paths: Paths) -> Array:
    """The values of one quantity, with its extremes too if a rule would else seem to ignore it."""
    reach = paths.reach(variable(name))
    if reach is None:
        return values[name]
    low, high = reach.quantiles[[0, -1]]
    digits = 2 - math.floor(math.log10(max(high - low, 1e-6 * abs(high), 1e-300)))
    ends = np.clip(np.round([low, high], min(digits, 15)), low, high)
    ends = ends[[not np.isclose(x, values[name], _ALIKE, 1e-9 * (high - low)).any() for x in ends]]
    axis, best = Sampled.of(name), _sampled(rule, {**values, name: np.append(values[name], ends)})
    amounts = apply(np.where, best.feasible, best.amounts, Factor((), np.nan))
    usual, far = np.split(amounts.spread({axis: amounts.sizes[axis]}).values, [len(values[name])])
    highest = np.fmax.reduce(usual)
    differs = (highest == np.fmin.reduce(usual)) & (
        np.abs(far - highest) > _TELLING * np.abs(highest)
    )
    return np.union1d(values[name], ends[differs.any(axis=tuple(range(1, far.ndim)))])


def _tidied(amounts: Array, width: float) -> Array:
    """Without the noise of the search, so that amounts that are the same look it."""
    sizes = np.abs(amounts)
    values = np.where(sizes < max(1e-9 * width, _ALIKE * sizes.max()), 0.0, amounts)
    order = values.argsort(axis=None)
    rising = values.ravel()[order]
    groups = np.cumsum(np.append(True, np.diff(rising) > _ALIKE * np.abs(rising[1:]))) - 1
    means = [float(f"{x:.6g}") for x in np.bincount(groups, rising) / np.bincount(groups)]
    tidy = np.empty(values.size)
    tidy[order] = np.array(means)[groups]
    return tidy.reshape(values.shape)


def _shown_values(names: Sequence[str], paths: Paths) -> dict[str, Array]:
    """All the values of a quantity that takes few; else round ones, shared by the periods."""
    usual = {name: paths.usual(variable(name)) for name in names}
    pooled: dict[str, list[Array]] = {}
    for name, values in usual.items():
        pooled.setdefault(template(name)[0], []).append(values)
    shared = {owner: _round_values(np.concatenate(x)) for owner, x in pooled.items()}
    # Periods that each list values of their own would share no row of a table.
    listed = {owner for owner, x in pooled.items() if _count(np.concatenate(x)) <= 2 * _FEW_VALUES}
    shown = {}
    for name, values in usual.items():
        _, firsts = np.unique(_tidied(values, np.ptp(values)), return_index=True)
        reach, common = paths.reach(variable(name)), shared[template(name)[0]]
        low, high = (reach.quantiles if reach else values)[[0, -1]]
        inside = common[(common >= low - 1e-8 * high) & (common <= high * (1 + 1e-8))]
        if len(firsts) == 1 or (len(firsts) <= _FEW_VALUES and template(name)[0] in listed):
            shown[name] = np.where(
                np.abs(values[firsts]) > 1e-9 * np.ptp(values), values[firsts], 0
            )
        else:
            shown[name] = inside if len(inside) >= _FEWEST_VALUES else _round_values(values)
    return shown


def _count(values: Array) -> int:
    """How many differ by more than the noise of the search."""
    return len(np.unique(_tidied(values, np.ptp(values))))


def _round_values(values: Array) -> Array:
    """Some at even steps, between the usual ends of a sample."""
    low, high = np.quantile(values, _USUAL)
    if high - low <= 1e-9 * abs(high):
        return np.array([high])
    least = (high - low) / _SHOWN_VALUES
    steps = 10.0 ** math.floor(math.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least * (1 - 1e-6)][0]
    step = step if (values % 1).any() else max(step, 1.0)
    return np.arange(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1) * step


def threshold_tables(
    timeline: Timeline, rules: Mapping[str, ThresholdRule], reach: Reaches, possible: Possible
) -> RuleTables:
    """The thresholds in each observed quantity become the edges of one reading of it."""
    shown: dict[str, tuple[str, Array, float]] = {}
    edges: dict[str, Array] = {}
    sds: dict[str, float] = {}
    for name, rule in rules.items():
        own = reach[rule.quantity] if rule.quantity else None
        if own and (sign := sign_of(timeline, name, rule.quantity or "", own)):
            seen, function = sign
            at = np.where(np.isfinite(rule.edges), rule.edges, own.quantiles[-1])
            middle, above = function(np.median(own.quantiles) + np.array([0.0, own.sd]))
            mapped = function(at.ravel()).reshape(at.shape)
            way = -1.0 if above < middle else 1.0
            shown[name] = (
                seen,
                np.where(np.isfinite(rule.edges), mapped, way * np.inf),
                way,
            )
            edges[seen] = np.union1d(edges.get(seen, []), mapped[np.isfinite(rule.edges)])
            sds[seen] = 0.0 if own.whole else abs(above - middle)
    scales: dict[str, Scale] = {
        Reading.of(name): _scale(name, x, sds[name]) for name, x in edges.items()
    }
    tables = {}
    for name in filter(rules.__contains__, timeline.network.decisions):
        rule = rules[name]
        sizes, taken = dict(rule.sizes), rule.options[:, :1]
        if name in shown:
            seen, own_edges, way = shown[name]
            points = np.append(edges[seen], edges[seen][-1] + max(1.0, abs(edges[seen][-1])))
            passed = (points[:, None] > own_edges[:, None, :]) == (way > 0)
            taken = np.take_along_axis(rule.options, passed.sum(axis=-1), axis=1)
            sizes[Reading.of(seen)] = len(points)
        action = Factor(tuple(sizes), taken.reshape([*sizes.values()]))
        unseen = [axis for axis in rule.indifferent.axes if axis not in sizes]
        reached = possible(rule.indifferent.axes).spread(rule.indifferent.sizes)
        indifferent = apply(np.greater_equal, rule.indifferent, reached).reduce(np.all, unseen)
        tables[name] = RuleTable(action, reached.reduce(np.any, unseen).spread(sizes), indifferent)
    return RuleTables(tables, timeline.network.labels, scales)


def possible_states(timeline: Timeline, rules: Mapping[str, ThresholdRule]) -> Possible:
    """Marks, on some states, all the combinations that the rules may lead to, and perhaps more.

    Their chances would take an integral over every earlier quantity.
    """
    plain, ways = timeline.plain, dict[Axis, Factor]()

    def possible(axes: Sequence[Axis]) -> Factor:
        each = (
            ways[x].reduce(np.any, set(ways[x].axes).difference(axes)) for x in axes if x in ways
        )
        return math.prod(each, start=Factor((), True))

    for name in timeline.order:
        if rule := rules.get(name):
            options = np.arange(len(plain.decisions[name].options))
            taken = (rule.options[..., None] == options).any(axis=1)
            own = Factor((*rule.sizes, name), taken.reshape(*rule.sizes.values(), -1))
            own = apply(
                np.logical_or,
                own,
                rule.indifferent.reduce(np.all, set(rule.indifferent.axes) - {*rule.sizes}),
            )
        elif name in plain.categoricals:
            own = plain.categoricals[name].map(lambda p: p > 0)
        else:
            continue
        ways[name] = own * possible([axis for axis in own.axes if axis != name])
    return possible


def _scale(name: str, edges: Array, sd: float) -> Scale:
    """Its points only tell how many digits of a threshold matter: all, if they are all alike."""
    points = np.linspace(-_SHOWN_SDS * sd, _SHOWN_SDS * sd, len(edges) + 1)
    return Scale(name, points[None], np.concatenate([[-np.inf], edges, [np.inf]])[None], 1)
