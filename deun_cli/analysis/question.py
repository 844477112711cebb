"""What every analysis starts from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from deun_cli import limits
from deun_cli.analysis.given import Given, conditioned, read_given
from deun_cli.analysis.nearest import nothing_allowed
from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.solution import (
    PORTFOLIO_METHODS,
    BestAmounts,
    LeftOut,
    Method,
    Settings,
    Solution,
)
from deun_cli.engine.solve import (
    AmountSearch,
    CrossSection,
    LimitedSearch,
    best_policy,
    check,
    rough_sds,
    with_chances,
)
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array, Factor, template
from deun_cli.model.formulas.expressions import NOTHING, variable
from deun_cli.model.network import Curve, Network, with_options, without_means
from deun_cli.model.problems import Invalid, Path, Problem
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.decisions import Amount, Amounts
from deun_cli.model.resolve.model import Model, with_formulas
from deun_cli.model.resolve.variants import Batch, Variants
from deun_cli.phrases import listing, quoted, suggest
from deun_cli.refusals import EvidenceBeforeDecision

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
    dropped: Path | None = None  # a requirement that is not kept to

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
        """With a node for each of some formulas, named by its text."""
        model = self.model
        for text in dict.fromkeys(texts):
            try:
                model = with_formulas(model, [text])
            except Invalid as invalid:
                raise DeunError(
                    f"cannot work out {quoted(text)}: {invalid.problems[0].message}"
                ) from None
        return replace(self, model=model) if texts else self

    @cached_property
    def variants(self) -> Variants:
        return Variants(self.model)

    @property
    def uncertain(self) -> list[str]:
        """The parameters with a distribution that are not given."""
        return [name for name in self.model.uncertain if name not in self.given]

    @cached_property
    def open_amounts(self) -> dict[str, Amount]:
        return {name: span for name, span in self.model.amounts.items() if name not in self.given}

    @cached_property
    def after_amounts(self) -> dict[str, str]:
        """The nodes, as written, that depend on an open amount, each with one such amount."""
        return self.model.structure.downstream(self.open_amounts)

    def _conditioned(
        self, network: Network, checked: bool = True, known: Mapping[str, float] | None = None
    ) -> Network:
        if self.net_benefit:
            cost, effect, price = self.net_benefit
            net = network.value(effect) * price - network.value(cost)
            network = network.valuing(net).requiring(network.requirements)
        if self.dropped:
            network = network.requiring(x for x in network.requirements if x.path != self.dropped)
        if self.outside:
            utilities = {
                name: replace(u, clip=self.outside == "clip") if isinstance(u, Curve) else u
                for name, u in network.utilities.items()
            }
            network = replace(network, utilities=utilities)
        if known is None:
            known = {name: x for name, x in self.values.items() if name not in self.model.amounts}
        for name in known:
            if cause := self.after_amounts.get(template(name)[0]):
                raise EvidenceBeforeDecision(name, {cause: [f"{self.open_amounts[cause].high:g}"]})
        network = conditioned(self.model, network, known, checked)
        return network if self.kept is None else with_options(network, self.kept)

    @property
    def informed(self) -> Network:
        """With the evidence taken in, and each amount mid-span."""
        return self._conditioned(self.model.require(preferences=False))

    def pose(self, network: Network) -> Network:
        """Apply the evidence and `outside` to a variant of the model's network."""
        network = self._conditioned(network, checked=False)
        return network.spanning(self._unsearched.corners.span) if network.objective else network

    def variant(
        self, batch: Batch, amounts: Amounts | None = None, with_terms: bool = False
    ) -> Network | None:
        """The network for a batch, not yet posed. Open amounts that are not passed lie mid-span."""
        if self.kept and amounts:
            # The model is read with all its options, so each needs some amount.
            first = next(x for x in self.model.network.decisions if x not in self.given)
            every = range(len(self.model.network.decisions[first].options))
            places = {first: Factor((first,), np.searchsorted(self.kept[:-1], every))}
            amounts = {
                n: x.pick(places) if isinstance(x, Factor) else x for n, x in amounts.items()
            }
        return self.variants.network(batch, {**self.given_amounts, **(amounts or {})}, with_terms)

    @property
    def given_amounts(self) -> dict[str, Factor]:
        return {n: Factor((), x) for n, x in self.values.items() if n in self.model.amounts}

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
        vars(known)["variants"] = self.variants
        return known, {name: xs for name, xs in batch.items() if name not in given}

    def search(self, batch: Batch | None = None) -> AmountSearch:
        """For the best amounts, in each case of a batch."""

        def build(amounts: Mapping[str, Factor], cases: Array) -> Network | None:
            found = self.variant({key: xs[cases] for key, xs in (batch or {}).items()}, amounts)
            return found and self.pose(found)

        cases = len(next(iter((batch or {}).values()), [0]))
        each = [{key: xs[i : i + 1] for key, xs in (batch or {}).items()} for i in range(cases)]

        def sections(name: str, others: Mapping[str, Factor]) -> list[CrossSection]:
            return self._sections(name, others, each) if name in self._shaping_amounts else []

        kind = LimitedSearch if self._unsearched.requirements else AmountSearch
        return kind(build, self.open_amounts, self._unsearched, self.settings, cases, sections)

    def _sections(self, name: str, others: Amounts, cases: Sequence[Batch]) -> list[CrossSection]:
        span = self.open_amounts[name]
        networks = (self.variant(case, {**others, name: variable(name, *span)}) for case in cases)
        return [CrossSection(self.outline(x), name, sum(span) / 2) for x in networks if x]

    @cached_property
    def _shaping_amounts(self) -> set[str]:
        """Those that may have breakpoints."""
        return {name for name in self.open_amounts if any(self._sections(name, {}, [{}]))}

    def outline(self, network: Network, kept: Sequence[str] = ()) -> Network:
        """A variant with free variables in it, posed as far as their breakpoints need.

        One person stands for each mean, and evidence that those variables bear on is left out.
        """
        network = without_means(network)
        free = set(network.variables()).difference(network.nodes())
        free = {name for name in free if not network.is_timed([name])}
        known = {
            name: x
            for name, x in self.values.items()
            if name not in self.model.amounts and free.isdisjoint(network.ancestors([name]))
        }
        return self._conditioned(network, False, known).pruned(kept)

    @cached_property
    def best_amounts(self) -> BestAmounts:
        self.model.require()
        found = (search := self.search()).best()
        if not (np.isfinite(found.best).all() or search.network.requirements):
            check(self._unsearched)
            best_policy(self._unsearched, self.settings)
            raise DeunError(f"no amount of {listing(self.open_amounts)} gives a valid model")
        return search.confirmed(found)

    def _at(self, amounts: Mapping[str, Factor]) -> Network:
        network = self.model.require(preferences=False)
        if amounts or not self.model.amounts.keys().isdisjoint(self.given):
            if (found := self.variant({}, amounts, with_terms=True)) is None:
                raise DeunError(f"the model is invalid at this {listing(self.model.amounts)}")
            network = replace(self.model, network=found).require(preferences=False)
        network = self._conditioned(network)
        if network.has_chances:
            check(network.valuing(NOTHING).requiring(network.requirements))
        network = with_chances(network, self.settings)
        if network.objective is None:
            return network
        return network.spanning(float(rough_sds(network, [network.objective])[0]))

    @cached_property
    def _unsearched(self) -> Network:
        return self._at({})

    @cached_property
    def network(self) -> Network:
        """With the evidence taken in, and each open amount at its best."""
        if not self.open_amounts:
            return self._unsearched
        return self._at(self.search().tables(self.best_amounts.shares))

    @cached_property
    def solution(self) -> Solution:
        self.model.require(preferences=not self.net_benefit)
        invalid = check(self.network)
        if self.open_amounts and self.best_amounts.invalid:
            self._require_clear_of(invalid)
        found = best_policy(self.network, self.settings)
        self._require_some(found)
        size = float(np.abs(found.values).max())
        found = found.leaving_out([x.costed(size, self.network.corners.span) for x in invalid])
        if self.open_amounts:
            errors = found.errors + self.best_amounts.error
            tolerance = found.plan.tolerance + self.best_amounts.allowance
            plan = replace(found.plan, memory=AmountSearch.memory(found.plan), tolerance=tolerance)
            return replace(found, errors=errors, gap_errors=None, paired_error=None, plan=plan)
        return found

    def _require_clear_of(self, invalid: Sequence[LeftOut]) -> None:
        """Refuses best amounts that only the limit on invalid outcomes has held back."""
        for outcome in invalid:
            if outcome.chance > 0.5 / limits.NEGLIGIBLE_ODDS:
                need, amounts = outcome.domain, listing(self.open_amounts)
                message = (
                    f"{need.fault} for some values of {amounts}, and the best may be among them"
                )
                advice = "Say in the formula what holds then, as in max(x, least)."
                raise Invalid([Problem(need.path, f"{message}\n{advice}", offset=need.offset)])

    def _require_some(self, found: Solution) -> None:
        if found.allowed is None or found.allowed[-1]:
            return
        amounts = {}
        if self.open_amounts:
            nearest = self.search().amounts(self.best_amounts.shares)[0].tolist()
            amounts = dict(zip(self.open_amounts, nearest, strict=True))
        decided = [*self.model.network.decisions, *self.model.amounts]
        given = [name for name in self.given if name in decided]
        raise replace(nothing_allowed(self.network, self.settings, amounts), given=given)

    @cached_property
    def allowed(self) -> list[int]:
        """The positions of the options that may be taken, whatever is seen."""
        network = self.network
        if not network.requirements:
            return list(range(len(self.options)))
        if unmet := [x for x in self.model.missing_preferences if "require" in x.path[:2]]:
            raise Invalid(unmet)
        if self.model.complete or self.net_benefit:
            found = self.solution
        else:
            found = best_policy(
                network.valuing(NOTHING).requiring(network.requirements), self.settings
            )
            self._require_some(found)
        return np.flatnonzero(np.isfinite(found.open_values[:-1])).tolist()

    def among_allowed(self, command: str) -> "Question":
        """Without the options that are ruled out, for an analysis that compares the others."""
        if len(allowed := self.allowed) == len(self.options):
            return self
        if len(allowed) < 2:
            left = f"only {self.options[allowed[0]]}" if allowed else "none whatever is seen"
            advice = "" if allowed else " For one observation, pass it with --given."
            raise DeunError(
                f"`{command}` compares options, and the requirements allow {left}\n"
                f"`deun evaluate` and `deun outcomes` show them all.{advice}"
            )
        out = [name for i, name in enumerate(self.options) if i not in allowed]
        notice = Notice("ruled_out", f"The requirements rule out {listing(out)}, left out here.")
        model = replace(self.model, warnings=(*self.model.warnings, notice))
        return replace(self, model=model, kept=tuple(allowed))

    @property
    def is_portfolio(self) -> bool:
        """Whether its decisions are chosen together, being too many for tables."""
        return bool(self.network.requirements) and self.solution.plan.method in PORTFOLIO_METHODS

    def at(self, accuracy: Accuracy) -> "Question":
        """For work beside which a close sample of a model with formulas would be wasted."""
        if "solution" in vars(self) or self.model.network.classic or self.open_amounts:
            return self
        return self._with(self.settings.at(accuracy), "_unsearched", "variants")

    def as_section(self) -> "Question":
        """For one of a report's many analyses. The model's own solution stays as it is."""
        plan = self.solution.plan
        if self.settings.tolerance or not (plan.loop and self.model.uncertain):
            return self
        return self._with(replace(self.settings, effort=budget.SECTION), *vars(self))

    def _with(self, settings: Settings, *kept: str) -> "Question":
        """With other settings, and those of its cached results that are named."""
        found = replace(self, settings=settings)
        for name in set(kept).intersection(vars(self)).difference(vars(found)):
            vars(found)[name] = vars(self)[name]
        return found

    @property
    def decision(self) -> str | None:
        """The first decision that is not given."""
        return next(iter(self.network.decisions), None)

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

    def blind_choice(self) -> list[Notice]:
        """A warning for analyses that compare options, if the best one depends on what is seen."""
        values, errors = self.solution.open_values, self.solution.errors
        if not self.decision or values[-1] - values[:-1].max() <= 2 * errors.max():
            return []
        seen = listing(self.network.decisions[self.decision].observes)
        message = (
            f"The best option depends on {seen}. Here each option is taken whatever is seen; "
            "use --given to ask about one observation."
        )
        return [Notice("observation_ignored", message)]

    def require_choice(self, command: str) -> str:
        self.model.require()
        if self.decision is None or len(self.options) < 2:
            cause = (
                "every decision is given" if self.given and not self.decision else "there is none"
            )
            if self.open_amounts:
                are = "are amounts" if len(self.open_amounts) > 1 else "is an amount"
                raise DeunError(
                    f"`{command}` compares options, and {listing(self.open_amounts)} {are}\n"
                    "List some amounts as its options: formulas can use them as numbers."
                )
            raise DeunError(
                f"`{command}` needs an open decision with two options or more, and {cause}\n"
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
        normal = [n for n, utility in self.network.utilities.items() if isinstance(utility, Curve)]
        if attribute not in normal:
            raise DeunError(
                f"--in needs an attribute that is a quantity, and {quoted(attribute)} is not one. "
                + suggest(attribute, normal)
            )
