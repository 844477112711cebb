"""What every analysis starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from deun_cli.analysis.assignments import with_assignments
from deun_cli.analysis.given import Given, conditioned, read_given
from deun_cli.analysis.nearest import nothing_allowed
from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.expect import rough_sds
from deun_cli.engine.policy import Policy
from deun_cli.engine.solution import STRATEGY, Method, Settings, Solution
from deun_cli.engine.solve import apply_policy, checked_policy
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Factor
from deun_cli.model.formulas.expressions import NOTHING, Expr
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.horizon import with_horizon
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import at_midpoints
from deun_cli.model.problems import Invalid
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.model import Model, with_formulas
from deun_cli.model.resolve.objectives import WHOLE
from deun_cli.model.resolve.variants import Batch, Variants
from deun_cli.model.transforms import with_options, with_selections, without_means
from deun_cli.model.utility_formulas import utility_formula
from deun_cli.phrases import BY_THE_RULES, NO_DECISION, listing, quoted, suggest

Outside = Literal["extrapolate", "clip"]


@dataclass(frozen=True)
class Question:
    """A model with the evidence and the settings of one run.

    A `net_benefit`, of a cost, an effect and its price, takes the place of the preferences.
    """

    model: Model
    given: Given = field(default_factory=dict)
    outside: Outside | None = None
    settings: Settings = field(default_factory=Settings)
    net_benefit: tuple[str, str, float] | None = None
    uncertain_form: "Question | None" = None  # of a base case: the question that it was made from
    kept: tuple[int, ...] | None = None  # the first decision's options, if some are left out
    assigned: tuple[str, tuple[str, ...]] | None = (
        None  # a node and its groups, each given an option
    )

    # Named selections, each an option for every decision. A choice among them replaces those.
    selections: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    objectives: tuple[str, ...] = ()  # those whose utilities are nodes too, or `utility` for all

    def __post_init__(self) -> None:
        how = self.settings
        if how.method not in get_args(Method):
            advice = suggest(how.method, get_args(Method))
            raise DeunError(f"{quoted(how.method)} is not a method. {advice}")
        if how.tolerance is not None and not 1e-14 <= how.tolerance <= 0.1:
            raise DeunError("the tolerance must lie between 1e-14 and 0.1")
        if how.seed < 0:
            raise DeunError("the seed must be 0 or more")
        if self.outside not in (None, "extrapolate", "clip"):
            raise DeunError(f"outside must be extrapolate or clip, not {quoted(self.outside)}")

    @cached_property
    def values(self) -> dict[str, float]:
        return read_given(self.model, self.given)

    def with_formulas(self, texts: Sequence[str]) -> "Question":
        """With a node for each of some formulas or objectives, named by its text."""
        model = self.model
        objectives = tuple(name for name in model.objectives if name in texts)
        if objectives and model.objective is None:
            model.require()
        for text in dict.fromkeys(x for x in texts if x not in objectives):
            try:
                model = with_formulas(model, [text])
            except Invalid as invalid:
                raise DeunError(
                    f"cannot work out {quoted(text)}: {invalid.problems[0].message}"
                ) from None
        return replace(self, model=model, objectives=objectives) if texts else self

    @cached_property
    def variants(self) -> Variants:
        return Variants(self.model)

    @property
    def uncertain(self) -> list[str]:
        """The parameters with a distribution that are not given."""
        return [name for name in self.model.uncertain if name not in self.given]

    def _conditioned(
        self, network: Network, checked: bool = True, known: Mapping[str, float] | None = None
    ) -> Network:
        if self.net_benefit:
            cost, effect, price = self.net_benefit
            net = network.value(effect) * price - network.value(cost)
            network = network.valuing(net).requiring(network.requirements)
        if self.assigned:
            network = with_assignments(network, self.given, *self.assigned)
        if self.outside:
            utilities = {
                name: u if isinstance(u, Factor) else replace(u, clip=self.outside == "clip")
                for name, u in network.utilities.items()
            }
            network = replace(network, utilities=utilities)
        if self.objectives:
            formulas = {
                x: utility_formula(network, ROOT if x == WHOLE else x) for x in self.objectives
            }
            network = replace(network, formulas=network.formulas | formulas)
        network = conditioned(self.model, network, self.values if known is None else known, checked)
        if self.selections:
            each = self.selections.values()
            taken = {name: np.array([x[name] for x in each]) for name in network.decisions}
            network = with_selections(network, taken, [*self.selections])
        return network if self.kept is None else with_options(network, self.kept)

    @property
    def informed(self) -> Network:
        """With the evidence taken in."""
        return self._conditioned(self.model.require(preferences=False))

    def pose(self, network: Network) -> Network:
        """Apply the evidence and `outside` to a variant of the model's network."""
        network = self._conditioned(network, checked=False)
        return network.spanning(self.span) if network.objective else network

    def variant(self, batch: Batch) -> Network | None:
        """The network for a batch of values, posed. None if some case is no valid model."""
        network = self.variants.network(batch)
        return network and self.pose(network)

    def moved(self, batch: Batch) -> tuple["Question", Batch]:
        """The question and the batch that move some inputs, an uncertain one as `--given` would.

        Raises Unbatched if that must be done for one value at a time.
        """
        given = {
            str(name): xs for name, xs in batch.items() if self.variants.needs_conditioning(name)
        }
        if not given:
            return self, batch
        if any(len(xs) > 1 for xs in given.values()):
            raise Unbatched
        known = replace(self, given={**self.given, **{n: float(xs[0]) for n, xs in given.items()}})
        vars(known).update(variants=self.variants, span=self.span)
        return known, {name: xs for name, xs in batch.items() if name not in given}

    def outline(self, network: Network, kept: Sequence[str] = ()) -> Network:
        """A variant with free variables in it, posed as far as their breakpoints need.

        One person stands for each mean, and evidence that those variables bear on is left out.
        """
        network = without_means(network)
        network = with_horizon(network, self.model.periods) if network.is_endless else network
        free = set(network.variables()).difference(network.nodes(), network.decisions)
        free = {name for name in free if not network.is_timed([name])}
        known = {
            name: x for name, x in self.values.items() if free.isdisjoint(network.ancestors([name]))
        }
        return self._conditioned(network, False, known).pruned(kept)

    @cached_property
    def network(self) -> Network:
        """With the evidence taken in. An objective's span is about its largest sd."""
        network = self.informed
        if network.objective is None:
            return network
        usual = at_midpoints(network)
        return network.spanning(float(rough_sds(usual, [usual.objective or NOTHING])[0]))

    @cached_property
    def span(self) -> float:
        """The scale of the utility, to which tolerances are relative."""
        return self.listed_network.corners.span

    @property
    def listed_network(self) -> Network:
        """With each open amount at its best, which leaves the listed decisions."""
        if not self.network.amounts:
            return self.network
        return self.solution.network if self._has_preferences else at_midpoints(self.network)

    @property
    def _has_preferences(self) -> bool:
        return self.model.complete or bool(self.net_benefit)

    @cached_property
    def solution(self) -> Solution:
        self.model.require(preferences=not self.net_benefit)
        return self.solved(self.network, self.settings)

    @cached_property
    def portable_solution(self) -> Solution:
        """One whose policies can be applied to variants of the model."""
        if self.solution.policy().portable:
            return self.solution
        return checked_policy(self.network, replace(self.settings, portable=True))

    def solved(self, network: Network, settings: Settings) -> Solution:
        """The solution of its network or of a variant. Refuses one that allows nothing."""
        solution = checked_policy(network, settings)
        if solution.is_feasible:
            return solution
        given = [name for name in self.given if name in self.model.network.decisions]
        raise replace(nothing_allowed(network, solution, self.settings), given=given)

    def policy(self, option: int | None = None) -> Policy:
        """The best policy, or the best that takes a first option whatever is seen."""
        return self.solution.policy() if option is None else self.solution.policy(option)

    def under(self, policy: Policy) -> Network:
        """The network in which every decision follows a policy."""
        return apply_policy(self.network, policy).requiring(())

    @cached_property
    def by_option(self) -> Network:
        """With the first decision open and observing nothing, and all else at its best after it."""
        policy = self.solution.policy(*range(len(self.options)))
        first = [self.decision] if self.decision else []
        return apply_policy(self.network, policy, first).requiring(())

    def comparing(
        self, names: Sequence[str], values: Sequence[Expr] = ()
    ) -> tuple[Network, list[str]]:
        """The same, as far as some nodes or values need; and the other decisions behind them."""
        network, first = self.network, str(self.decision)
        above = network.ancestors(values or names)
        if not (others := [name for name in network.decisions if name in above and name != first]):
            static = {first: Decision(self.options)}
            return replace(at_midpoints(network), decisions=static, requirements=()), []
        if not self.model.complete:
            raise DeunError(
                f"{listing(names, 'or', 3)} depends on {listing(others)}, and without an objective "
                "there is no best way to decide that\nAdd `maximize`, or fix it with --given."
            )
        return self.by_option, others

    @cached_property
    def contenders(self) -> dict[str, int]:
        """The options by name, each with its place in a solution's values.

        If the first decision does best by its rules, those join the options that are allowed.
        """
        if self.observed_first and not self.network.amounts and not self.optimal():
            return {self.options[i]: i for i in self.allowed} | {BY_THE_RULES: -1}
        return {name: i for i, name in enumerate(self.options)}

    def contender(self, place: int) -> str:
        """The name for a place in a solution's values: an option, or the best rules at -1."""
        return BY_THE_RULES if place < 0 else self.options[place]

    def under_contender(self, place: int) -> Network:
        """The network in which every decision follows the policy of that place."""
        return self.under(self.policy(None if place < 0 else place))

    def among_contenders(self, network: Network, solution: Solution) -> Network:
        """A variant whose one decision is among the contenders, with a solution's policies."""
        *options, last = self.contenders.values()
        if last >= 0:
            return apply_policy(network, solution.policy(*options, last), [str(self.decision)])
        network = apply_policy(network, solution.strategies(options))
        return replace(network, decisions={STRATEGY: Decision(tuple(self.contenders))})

    @cached_property
    def allowed(self) -> list[int]:
        """The positions of the options that may be taken, whatever is seen."""
        network = self.network
        if not network.requirements:
            return list(range(len(self.options)))
        if unmet := [x for x in self.model.missing_preferences if "require" in x.path[:2]]:
            raise Invalid(unmet)
        if self._has_preferences:
            solution = self.solution
        else:
            limited = network.valuing(NOTHING).requiring(network.requirements)
            solution = self.solved(limited, self.settings)
        return np.flatnonzero(np.isfinite(solution.open_values[:-1])).tolist()

    def among_allowed(self, command: str) -> "Question":
        """Without the options that are ruled out, for an analysis that compares the others."""
        if len(allowed := self.allowed) == len(self.options):
            return self
        if len(allowed) < 2:
            left = f"only {self.options[allowed[0]]}" if allowed else "none"
            advice = ""
            if self.observed_first:
                left += " whatever is seen"
                advice = " For one observation, pass it with --given."
            raise DeunError(
                f"`{command}` compares options, and the requirements allow {left}\n"
                f"`deun evaluate` and `deun outcomes` show them all.{advice}"
            )
        out = sorted({*range(len(self.options))}.difference(allowed))
        return self.among(allowed, *self.ruled_out(out))

    def ruled_out(self, options: Sequence[int]) -> list[Notice]:
        """A warning for the options that an analysis leaves out for that reason, if any."""
        names = [self.options[i] for i in options]
        message = "This leaves out {}, which the requirements rule out."
        return [Notice("ruled_out", message.format(listing(names)))] if names else []

    def baseline(self, versus: str) -> int:
        """The position of the option that --versus names."""
        if versus not in self.options:
            advice = suggest(versus, self.options) if self.decision else NO_DECISION
            raise DeunError(f"--versus names {quoted(versus)}, which is not an option. {advice}")
        return self.options.index(versus)

    def among(self, options: Sequence[int], notice: Notice) -> "Question":
        """With only some options of its first decision, and a warning that says so."""
        model = replace(self.model, warnings=(*self.model.warnings, notice))
        kept = tuple(options if self.kept is None else (self.kept[i] for i in options))
        return replace(self, model=model, kept=kept)

    @property
    def is_one_choice(self) -> bool:
        """Whether a policy is just one option, taken with nothing observed."""
        network = self.network
        return len(network.decisions) == 1 and not (network.observed() or network.amounts)

    @property
    def is_portfolio(self) -> bool:
        """Whether its decisions are chosen together, being too many for tables."""
        return self.network.is_selection and not self.solution.exhaustive

    def at(self, accuracy: Accuracy) -> "Question":
        """For work beside which a close sample of a model with formulas would be wasted."""
        if "solution" in vars(self) or self.model.network.classic or self.network.amounts:
            return self
        return self._with(self.settings.at(accuracy), "network", "variants")

    def as_section(self) -> "Question":
        """For one of a report's many analyses. The model's own solution stays as it is."""
        plan = self.solution.plan
        if self.settings.tolerance or not (plan.loop and self.model.uncertain):
            return self
        return self._with(replace(self.settings, effort=budget.SECTION), *vars(self))

    def about(self, variant: Network) -> "Question":
        """The same question, of a variant of its network that is already posed."""
        question = self._with(self.settings, "variants", "span", "values")
        vars(question)["network"] = variant
        return question

    def _with(self, settings: Settings, *kept: str) -> "Question":
        """With other settings, and those of its cached results that are named."""
        question = replace(self, settings=settings)
        for name in set(kept).intersection(vars(self)).difference(vars(question)):
            vars(question)[name] = vars(self)[name]
        return question

    @cached_property
    def decision(self) -> str | None:
        """The first listed decision that is not given."""
        return next(iter(self.network.listed), None)

    @cached_property
    def observed_first(self) -> tuple[str, ...]:
        """What that decision knows."""
        return self.network.observed_by(self.decision) if self.decision else ()

    @property
    def options(self) -> tuple[str, ...]:
        return self.network.decisions[self.decision].options if self.decision else ()

    def ranked(self) -> list[int]:
        """The positions of the options, best first, and last those that are ruled out."""
        values, open_values = self.solution.values, self.solution.open_values
        return sorted(range(len(self.options)), key=lambda i: (-open_values[i], -values[i]))

    def optimal(self) -> list[int]:
        """The positions of the options that are as good as the best policy, within the errors."""
        values = self.solution.open_values
        slack = self.solution.errors_of_gaps
        return [i for i in range(len(self.options)) if values[i] + slack[i] >= values[-1]]

    def tie_slack(self) -> float:
        """How far options may differ in a variant and still tie: by the error, if they tie now."""
        return 2 * float(self.solution.errors.max()) * (len(self.optimal()) > 1)

    def top_two(self) -> tuple[int, int]:
        best, runner_up, *_ = self.ranked()
        return best, runner_up

    def ignored_observations(self) -> list[Notice]:
        """A warning for analyses that compare options, if the best one depends on what is seen."""
        values, errors = self.solution.open_values, self.solution.errors
        if not self.decision or values[-1] - values[:-1].max() <= 2 * errors.max():
            return []
        seen = listing(self.observed_first)
        message = (
            f"The best option depends on {seen}. Here each option is taken whatever is seen; "
            "use --given to ask about one observation."
        )
        return [Notice("observation_ignored", message)]

    def first_item_only(self) -> list[Notice]:
        """A warning for analyses that compare first options, if those are just one item's."""
        if not self.network.of_items:
            return []
        message = (
            f"This compares only the options of {self.decision}, not whole selections. For the "
            "whole selection, use `deun explain`, or `deun sensitivity` without --joint or --grid."
        )
        return [Notice("first_item_only", message)]

    def require_choice(self, command: str) -> str:
        self.model.require()
        if self.decision is None or len(self.options) < 2:
            cause = (
                "every decision is given" if self.given and not self.decision else "there is none"
            )
            if amounts := self.network.amounts:
                are = "are amounts" if len(amounts) > 1 else "is an amount"
                raise DeunError(
                    f"`{command}` compares options, and {listing(amounts)} {are}\n"
                    "List some amounts as its options: formulas can use them as numbers."
                )
            raise DeunError(
                f"`{command}` needs a decision with two options or more, and {cause}\n"
                "`deun evaluate` and `deun outcomes` work without one."
            )
        return self.decision

    def require_unit(self, attribute: str) -> None:
        """Check that a result can be put in this attribute's unit."""
        if self.model.objective:
            raise DeunError(
                f"--in is for attributes; with `{self.model.objective.sense}`, results are in the "
                "objective's own unit already\nLeave --in out."
            )
        normal = [n for n in self.network.utilities if self.network.is_quantity(n)]
        if attribute not in normal:
            raise DeunError(
                f"--in needs an attribute that is a quantity, and {quoted(attribute)} is not one. "
                + suggest(attribute, normal)
            )
