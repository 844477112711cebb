"""Everything that a report says. What would take too long for a large model is left out."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from deun_cli.analysis.asking import ask
from deun_cli.analysis.comparison import Comparison, compare
from deun_cli.analysis.evaluation.ranking import Evaluation, evaluate
from deun_cli.analysis.explanation.lead import explain
from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.information.gains import Information, candidates, information
from deun_cli.analysis.outcomes.summaries import main_nodes, objective_name
from deun_cli.analysis.question import Question
from deun_cli.analysis.report.attribute_plots import MOST_LINES, AttributePlot, attribute_plots
from deun_cli.analysis.report.other_plots import LinePlot, amount_plots, course_plots, dots
from deun_cli.analysis.report.weight_plots import weight_plots
from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity.choosing_inputs import WIDER_WEIGHTS, chosen_inputs
from deun_cli.analysis.sensitivity.inputs import Input, uncertain_inputs
from deun_cli.analysis.sensitivity.joint import DRAWS, JointRequest
from deun_cli.analysis.sensitivity.one_at_a_time import sensitivity
from deun_cli.analysis.sensitivity.outcome_swings import Measure, Swings, outcome_swings
from deun_cli.analysis.sensitivity.results import Sensitivity
from deun_cli.analysis.structure.picture import Picture, network_picture
from deun_cli.analysis.tradeoff.frontier import Tradeoff, tradeoff, with_measures
from deun_cli.analysis.tradeoff.own_price import own_price
from deun_cli.analysis.tree.rollback import DecisionTree, decision_tree
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import postorder
from deun_cli.model.problems import Path
from deun_cli.model.resolve.model import without_scenario
from deun_cli.phrases import OVERALL_VALUE, listing

T = TypeVar("T")
_PLOTTED, _COURSES = 10, 4
_DRAWN_NODES, _DRAWN_EDGES = 80, 200
_TREE_FORKS, _TREE_PERIODS = 14, 3
# Evaluations that a section may spend, each weighed by the nodes and the largest table.
_BUDGET = 2e6
_WORK_A_NODE = 8  # of the passes for repeated decisions


@dataclass(frozen=True)
class Contents:
    """`omitted` has a sentence for each part that applies but is not there."""

    question: Question
    evaluation: Evaluation
    picture: Picture | None
    attribute_plots: list[AttributePlot]
    explanation: Explanation | None
    sensitivity: Sensitivity | None
    information: Information | None
    warnings: tuple[Notice, ...]
    omitted: list[str]
    courses: list[LinePlot]
    amounts: list[LinePlot]
    tradeoff: Tradeoff | None
    dots: Array | None
    tree: DecisionTree | None
    price: float | None  # of the effect: the one asked for, or else the objective's own
    spreads: dict[str, Input]  # of the uncertain parameters
    ratios: Swings | None
    weights: Sensitivity | None  # as each moves from 0 to 1
    weight_plots: list[LinePlot]
    comparison: Comparison | None

    @property
    def asked(self) -> Question:
        """The question before any base case fixed its parameters."""
        return self.question.uncertain_form or self.question

    @property
    def leading_options(self) -> list[str]:
        """Those that are plotted, best first. Each keeps one colour throughout."""
        question = self.question
        return [question.options[i] for i in question.ranked()[:MOST_LINES]]

    @property
    def compares_options(self) -> bool:
        """Whether its plots have a line for each option, and not just one for the best policy."""
        return any(option is not None for option in _compared(self.question))


def report_contents(
    question: Question,
    line_of: Callable[[Path], int],
    attribute: str | None = None,
    cost_and_effect: tuple[str, str] | None = None,
    by: str | None = None,
    grid: Sequence[str] = (),
    price: float | None = None,
    everything: bool = False,
) -> Contents:
    """With `everything`, no part is left out for the time that it would take."""
    if cost_and_effect and question.model.missing_preferences:
        raise DeunError(
            "a report recommends an option, so it needs a price for the effect\n"
            f"Add `maximize: 20000 * {cost_and_effect[1]} - {cost_and_effect[0]}` with your own "
            "price. `deun tradeoff` needs none."
        )
    evaluation, model = evaluate(question), question.model
    question = question.as_section()
    traded = cloud = None
    if cost_and_effect:
        measured = with_measures(question, *cost_and_effect)
        if price is None:
            price = own_price(measured, *cost_and_effect)
        traded, cloud = tradeoff(measured, *cost_and_effect, between=5, by=by, marked=price)
    if attribute is not None:
        question.require_unit(attribute)
    omitted: list[str] = []
    plan, nodes = evaluation.plan, len(model.structure.nodes)
    cost = (
        (max(nodes, len(model.network.nodes()) * (not plan.points)) + 5)
        * (1 + plan.cells / 2000)
        * (30 if question.policy().scales else 1)
        * (500 if plan.points else 1)
    )
    cost += question.solution.overhead
    if plan.loop and question.network.decides_repeatedly:
        cost += plan.loop.work / _WORK_A_NODE

    def attempt(command: str, runs: float, work: Callable[[], T]) -> T | None:
        if runs * cost > _BUDGET and not everything:
            omitted.append(
                f"`deun {command}` would take long on this model, and was not run. "
                "`deun report --all` includes it."
            )
            return None
        try:
            return work()
        except DeunError as refusal:
            omitted.append(f"`deun {command}` could not be run: {str(refusal).splitlines()[0]}.")
            return None

    why = moved = worth = None
    if grid:
        question.require_choice("report --grid")
    if len(question.options) > 1:
        why = attempt(
            "explain", len(model.network.utilities) / 10, lambda: explain(question, attribute)
        )
    if len(question.options) > 1 or question.network.amounts:
        runs = 40 * len(model.parameters) + 8 * len(model.uncertain)
        if model.blocks or not runs:
            runs = 8 * len(chosen_inputs(question, False, ()).inputs)
        ranged = any(
            p.low != p.high and n not in model.settings for n, p in model.parameters.items()
        )
        draws = DRAWS if everything else min(DRAWS, int(_BUDGET / cost / 1600) * 100)
        joint = JointRequest(draws) if ranged and draws and not question.network.amounts else None
        if question.decision and (model.uncertain or (joint and question.variants.linked)):
            joint = JointRequest()
        rivals = len(question.allowed) > 1 and not (question.network.is_selection and not grid)
        joint = None if question.uncertain_form or not rivals else joint
        work = partial(sensitivity, question, line_of, joint=joint, grid=grid)
        moved = work() if grid else attempt("sensitivity", runs, work)
        moved = moved and _in_plain_names(moved)
        if eligible := candidates(question)[0]:
            # One table of draws serves all the parameters.
            runs = 100 * (len(set(eligible).difference(model.uncertain)) + bool(model.uncertain))
            worth = attempt("voi", runs, lambda: information(question, attribute=attribute))
    weights = compared = ratios = None
    if model.weights and (len(question.options) > 1 or question.network.amounts):
        work = partial(sensitivity, question, line_of, weights=True)
        weights = attempt("sensitivity --weights", 8 * len(model.weights), work)
    if weights and moved:
        moved = replace(moved, unmoved=tuple(x for x in moved.unmoved if x != WIDER_WEIGHTS))
    if model.spec.scenarios and (question.decision or question.network.amounts):
        compared = attempt(
            "compare", len(model.spec.scenarios), partial(_compared_scenarios, question)
        )
    if traded and (model.parameters or model.uncertain):
        measure = Measure((traded.cost, traded.effect))
        runs = 2 * (len(model.parameters) + len(model.uncertain))
        command = "sensitivity --cost --effect"
        ratios = attempt(command, runs, partial(_ratios, question, line_of, measure))
    picture = network_picture(model)
    drawn = len(picture.shapes) <= _DRAWN_NODES and len(picture.arrows) <= _DRAWN_EDGES
    if nodes and not drawn:
        omitted.append(
            f"The network has {nodes:,} nodes and {len(picture.arrows):,} edges, too "
            "many to draw here."
        )
    results: list[Result | None] = [
        evaluation,
        why,
        moved,
        worth,
        traded,
        ratios,
        weights,
        compared,
    ]
    warnings = tuple(
        dict.fromkeys(notice for result in results if result for notice in result.warnings)
    )
    shown = _plots(question, why, omitted)
    return Contents(
        question,
        evaluation,
        picture if drawn and nodes else None,
        shown,
        why,
        moved,
        worth,
        warnings,
        omitted,
        _courses(question, omitted),
        amount_plots(question),
        traded,
        dots(cloud, [*traded.prices[0].chances].index(traded.options[0].option))
        if traded and cloud
        else None,
        _tree(question, omitted),
        price,
        _spreads(question, moved),
        ratios,
        weights,
        weight_plots(weights, [question.options[i] for i in question.ranked()]) if weights else [],
        compared,
    )


def _compared_scenarios(question: Question) -> Comparison:
    asked, is_base_case = question.uncertain_form or question, bool(question.uncertain_form)
    return compare(
        without_scenario(asked.model),
        lambda model: ask(model, asked.given, asked.outside, asked.settings, is_base_case),
    )


def _ratios(question: Question, line_of: Callable[[Path], int], measure: Measure) -> Swings:
    """Of the base case, if there is one and the model is sampled: each end would be a sample."""
    if question.solution.plan.points:
        with suppress(DeunError):
            question = ask(
                question.model, question.given, question.outside, question.settings, True
            )
    return outcome_swings(question, line_of, measure)


def _is_selection(question: Question) -> bool:
    """Whether requirements tie all its decisions together, so that the first is no special one."""
    network = question.network
    if not network.is_selection or question.model.periods:
        return False
    return len(question.policy().selection) == len(network.listed)


def _in_plain_names(moved: Sensitivity) -> Sensitivity:
    """A number in the objective goes by that, and not by the key that the file has for it."""
    inputs = (
        replace(e, name=re.sub(r"^m(ax|in)imize: ", f"{OVERALL_VALUE}: ", e.name))
        for e in moved.inputs
    )
    return replace(moved, inputs=tuple(inputs))


def _spreads(question: Question, moved: Sensitivity | None) -> dict[str, Input]:
    """Each uncertain parameter's median, or its value in a base case, and its central 90%."""
    if whole := question.uncertain_form:
        fixed = question.model.parameters
        spans = _spreads(whole, None).items()
        return {name: replace(x, value=fixed[name].value) for name, x in spans if name in fixed}
    found = {
        e.name: Input(e.name, ("parameters", e.name), e.value, e.low, e.high)
        for e in (moved.inputs if moved else ())
        if e.uncertain
    }
    cut = moved and any(notice.code == "span_cut" for notice in moved.warnings)
    if question.uncertain and (cut or not found):
        with suppress(DeunError):
            found = {x.name: x for x in uncertain_inputs(question)}
    return {name: found[name] for name in question.uncertain if name in found}


def _tree(question: Question, omitted: list[str]) -> DecisionTree | None:
    """Only a whole one, that has an event or a second decision in it."""
    network = question.network
    forks = sum(map(network.is_categorical, network.pruned().nodes())) + len(network.listed)
    forks += len(network.observed_quantities())
    if not network.listed or forks < 2 or question.is_portfolio or _is_selection(question):
        return None
    if forks <= _TREE_FORKS and question.model.periods <= _TREE_PERIODS:
        with suppress(DeunError):
            if (tree := decision_tree(question)).whole:
                return tree if tree.root.depth > 1 else None
    omitted.append(
        "The decision tree is too large to read here. `deun draw --tree` gives its start."
    )
    return None


def _courses(question: Question, omitted: list[str]) -> list[LinePlot]:
    model = question.model
    names = [name for name in model.structure.nodes if name in model.repeated]
    summed = {a for a, b in model.structure.probabilistic if b not in model.repeated}
    names.sort(key=lambda name: (model.spec.nodes[name].start is None, name not in summed))
    if len(names) > _COURSES:
        omitted.append(f"`deun outcomes` gives the course of {listing(names[_COURSES:])}.")
    return course_plots(question, names[:_COURSES], _compared(question)[:_COURSES])


def _compared(question: Question) -> list[int | None]:
    """The options to plot, best first. None stands for the best selection, or the best rules."""
    if not question.decision:
        return []
    open_options = set(question.allowed)
    allowed: list[int | None] = [i for i in question.ranked() if i in open_options]
    stopping = question.policy().has_thresholds and not question.optimal()
    return [None] if question.network.is_selection or stopping or not allowed else allowed


def _plots(question: Question, why: Explanation | None, omitted: list[str]) -> list[AttributePlot]:
    names = [name for name in main_nodes(question.model) if name not in question.model.repeated]
    if len(names) > _PLOTTED and not question.model.objective:
        which = "that matter most to the lead" if why and why.lead else "that come first"
        omitted.append(f"Of the {len(names):,} attributes, the {_PLOTTED} {which} are shown.")
        if why and why.lead:
            shares = (x for x in postorder(why.lead.parts, lambda x: x.parts) if x.name in names)
            names = [x.name for x in sorted(shares, key=lambda x: -abs(x.part))]
    ranked = _compared(question)
    if len(ranked) > MOST_LINES:
        omitted.append(f"The attributes are shown under the best {MOST_LINES} options.")
    plots = attribute_plots(question, names[:_PLOTTED], ranked[:MOST_LINES])
    # A sure objective is in the summary already.
    return [x for x in plots if not (x.is_sure and x.name == objective_name(question.model))]
