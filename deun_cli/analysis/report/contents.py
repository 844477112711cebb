"""Everything that a report says. What would take too long for a large model is left out."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from deun_cli.analysis.comparison import Comparison
from deun_cli.analysis.evaluation.ranking import Evaluation, evaluate
from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.information.gains import Information
from deun_cli.analysis.outcomes.summaries import main_nodes, objective_name
from deun_cli.analysis.question import Question
from deun_cli.analysis.report.analyses import Analyses
from deun_cli.analysis.report.attribute_plots import MOST_LINES, AttributePlot, attribute_plots
from deun_cli.analysis.report.other_plots import LinePlot, amount_plots, course_plots, dots
from deun_cli.analysis.report.weight_plots import weight_plots
from deun_cli.analysis.sensitivity.inputs import Input, uncertain_inputs
from deun_cli.analysis.sensitivity.outcome_swings import Swings
from deun_cli.analysis.sensitivity.results import Sensitivity
from deun_cli.analysis.structure.picture import Picture, network_picture
from deun_cli.analysis.tradeoff.frontier import Tradeoff, tradeoff, with_measures
from deun_cli.analysis.tradeoff.own_price import own_price
from deun_cli.analysis.tree.rollback import DecisionTree, decision_tree
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import postorder
from deun_cli.model.problems import Path
from deun_cli.phrases import listing

_PLOTTED, _COURSES = 10, 4
_DRAWN_NODES, _DRAWN_EDGES = 80, 200
_TREE_FORKS, _TREE_PERIODS = 14, 3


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
    if grid:
        question.require_choice("report --grid")
    analyses = Analyses(question, line_of, evaluation, everything)
    omitted, has_choice = analyses.omitted, len(question.options) > 1 or question.network.amounts
    why = analyses.explanation(attribute) if len(question.options) > 1 else None
    moved = analyses.sensitivity(grid) if has_choice else None
    worth = analyses.information(attribute) if has_choice else None
    weights = analyses.weights() if has_choice and model.weights else None
    compared = analyses.scenarios()
    ratios = analyses.ratios(traded) if traded and not traded.selections else None
    picture = _picture(question, omitted)
    results = evaluation, why, moved, worth, traded, ratios, weights, compared
    warnings = dict.fromkeys(notice for x in results if x for notice in x.warnings)
    points = None
    if traded and cloud:
        points = dots(cloud, [*traded.prices[0].chances].index(traded.options[0].option))
    ranked = [question.options[i] for i in question.ranked()] if weights else []
    return Contents(
        question=question,
        evaluation=evaluation,
        picture=picture,
        attribute_plots=_plots(question, why, omitted),
        explanation=why,
        sensitivity=moved,
        information=worth,
        warnings=tuple(warnings),
        omitted=omitted,
        courses=_courses(question, omitted),
        amounts=amount_plots(question),
        tradeoff=traded,
        dots=points,
        tree=_tree(question, omitted),
        price=price,
        spreads=_spreads(question, moved),
        ratios=ratios,
        weights=weights,
        weight_plots=weight_plots(weights, ranked) if weights else [],
        comparison=compared,
    )


def _picture(question: Question, omitted: list[str]) -> Picture | None:
    nodes, picture = len(question.model.structure.nodes), network_picture(question.model)
    if not nodes:
        return None
    if len(picture.shapes) <= _DRAWN_NODES and len(picture.arrows) <= _DRAWN_EDGES:
        return picture
    omitted.append(
        f"The network has {nodes:,} nodes and {len(picture.arrows):,} edges, too many to draw here."
    )
    return None


def _is_selection(question: Question) -> bool:
    """Whether requirements tie all its decisions together, so that the first is no special one."""
    network = question.network
    if not network.is_selection or question.model.periods:
        return False
    return len(question.policy().selection) == len(network.listed)


def _spreads(question: Question, moved: Sensitivity | None) -> dict[str, Input]:
    """Each uncertain parameter's median, or its value in a base case, and its central 90%."""
    if whole := question.uncertain_form:
        fixed = question.model.parameters
        spans = _spreads(whole, None).items()
        return {name: replace(x, value=fixed[name].value) for name, x in spans if name in fixed}
    spreads = {
        e.name: Input(e.name, e.label, ("parameters", e.name), e.value, e.low, e.high)
        for e in (moved.inputs if moved else ())
        if e.uncertain
    }
    if question.uncertain and (not spreads or (moved and moved.shortened)):
        with suppress(DeunError):
            spreads = {x.name: x for x in uncertain_inputs(question)}
    return {name: spreads[name] for name in question.uncertain if name in spreads}


def _tree(question: Question, omitted: list[str]) -> DecisionTree | None:
    """The decision tree, if it can be drawn whole and has an event or a second decision in it."""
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
        "The decision tree is too large to read here. `deun draw --tree` draws its first levels."
    )
    return None


def _courses(question: Question, omitted: list[str]) -> list[LinePlot]:
    model = question.model
    names = [name for name in model.structure.nodes if name in model.repeated]
    summed = {a for a, b in model.structure.probabilistic if b not in model.repeated}
    names.sort(key=lambda name: (model.spec.nodes[name].start is None, name not in summed))
    if len(names) > _COURSES:
        omitted.append(
            f"The charts over time leave out {listing(names[_COURSES:])}. See `deun outcomes`."
        )
    return course_plots(question, names[:_COURSES], _compared(question), _COURSES)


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
        which = "that matter most to the choice" if why and why.lead else "that come first"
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
