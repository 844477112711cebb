"""From the data of a model file to a checked `Model`."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from deun_cli.errors import Notice
from deun_cli.model.dataset import Data
from deun_cli.model.factor import Asked, instance, template
from deun_cli.model.families.rows import Column
from deun_cli.model.items import Blocks
from deun_cli.model.network import Corners, Network
from deun_cli.model.problems import UNLISTED, Invalid, Path, Problem
from deun_cli.model.resolve.build import resolve_network
from deun_cli.model.resolve.checks import (
    check_means,
    check_names,
    check_weight_columns,
    warn_of_unused,
)
from deun_cli.model.resolve.context import Observed, Parameter
from deun_cli.model.resolve.crossings import warn_of_crossings
from deun_cli.model.resolve.evidence import counts_in_percent, read_evidence
from deun_cli.model.resolve.items import with_items
from deun_cli.model.resolve.labels import with_labels
from deun_cli.model.resolve.missing import note_missing
from deun_cli.model.resolve.objective import Objective, objective_of, senses
from deun_cli.model.resolve.objectives import WHOLE
from deun_cli.model.resolve.parameters import reader_for
from deun_cli.model.resolve.periods import merged
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.requirements import check_requirements
from deun_cli.model.resolve.scenarios import (
    Scenario,
    in_scenario,
    read_scenarios,
    scenario_settings,
    weights_are_named,
)
from deun_cli.model.resolve.scope import Scope
from deun_cli.model.resolve.structure import (
    Structure,
    resolve_structure,
)
from deun_cli.model.spec.classes import ModelFile, Node, outside_blocks
from deun_cli.model.spec.complaints import read_spec
from deun_cli.model.weights import Weight

_LISTED_COLUMNS = 60


@dataclass(frozen=True)
class Model:
    """A model without faults. It may still lack what evaluating needs: see `require`."""

    name: str
    spec: ModelFile
    settings: Mapping[str, float]
    parameters: Mapping[str, Parameter]
    structure: Structure
    network: Network
    warnings: tuple[Notice, ...]
    missing_distributions: tuple[Problem, ...]
    missing_preferences: tuple[Problem, ...]
    falling: frozenset[str]  # attributes that are somewhere worth less at their best
    objective: Objective | None
    uncertain: tuple[str, ...]  # the parameters that have a distribution, and are not set
    repeated: frozenset[str]
    periods: int  # if they have no end, those that are shown
    observed: Mapping[str, Observed]
    weights: Mapping[str, Weight]  # those that can be moved one at a time
    names_weights: bool  # whether some formula uses the open weights
    scenarios: Mapping[str, Scenario]

    @property
    def complete(self) -> bool:
        return not (self.missing_distributions or self.missing_preferences)

    def require(self, preferences: bool = True) -> Network:
        """The network, or an error that says what it lacks."""
        if missing := self.missing_distributions + (
            self.missing_preferences if preferences else ()
        ):
            raise Invalid(missing)
        if self.missing_preferences:
            return replace(self.network, utilities={}, corners=Corners())
        return self.network

    @property
    def objectives(self) -> list[str]:
        """The objectives that a question may name: the model's own, and `utility` for the whole."""
        whole = [] if self.scope.find(WHOLE) else [WHOLE]
        return [*filter(None, self.spec.branches()), *whole]

    def open_weight(self, parameter: str) -> Weight | None:
        """The weight that a parameter such as weights.cost stands for."""
        owner, _, part = parameter.partition(".")
        return self.weights.get(part) if owner == self.spec.weights_name else None

    def is_weight(self, parameter: str) -> bool:
        """Whether an uncertain parameter stands for one weight, or for them all."""
        is_all = parameter == self.spec.weights_name and any(map(self.open_weight, self.uncertain))
        return is_all or bool(self.open_weight(parameter))

    def node(self, name: str) -> Node | None:
        """A node as it is written, by its name or that of one of its periods."""
        return self.spec.nodes.get(name) or self.spec.nodes.get(template(name)[0])

    def course(self, name: str) -> list[str]:
        return [instance(name, period) for period in range(1, self.periods + 1)]

    def unit(self, name: str) -> str:
        node = self.node(name) or self.spec.decisions.get(name)
        return (node.unit if node else None) or ""

    def in_percent(self, name: str) -> bool:
        """Whether 30% of this node is the number 30: its unit says so, and its numbers agree."""
        return counts_in_percent(self.unit(name), self.node(name))

    @cached_property
    def weights_by_path(self) -> dict[str | Path, Weight]:
        return {weight.path: weight for weight in self.weights.values()}

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.spec)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.spec)

    @cached_property
    def set_cells(self) -> dict[Path, float]:
        """The cells of items that are given other values."""
        return self.blocks.set_cells(self.settings, self.parameters)

    @property
    def columns(self) -> dict[str, str]:
        """The parameters that are columns of draws, each with the parameter that reads them."""
        draws = (x for x in self.spec.data.draws.items() if x[0] in self.spec.parameters)
        return {f"{name}.{column}": name for name, table in draws for column in table.columns}

    def column(self, name: str) -> Column:
        owner = self.columns[name]
        return self.spec.data.draws[owner].columns[name[len(owner) + 1 :]]


def resolve(
    data: Any,
    name: str = "model",
    settings: Mapping[str, float] | None = None,
    read_data: Callable[[ModelFile], Data] = lambda _: Data(),
) -> Model:
    """Check and resolve plain data, or raise `Invalid` with all its faults."""
    spec, problems, cut = read_spec(data)
    spec = spec.with_data(files := read_data(spec))
    problems += [p for p in files.problems if not any(_follows(p.path[:2], gone) for gone in cut)]
    cut = [*map(outside_blocks, cut), *(problem.path[:2] for problem in files.problems)]
    if spec.items and problems:  # no formula can be checked without them
        raise Invalid(problems)
    try:
        spec = with_labels(in_scenario(merged(with_items(spec)), None), settings or {}, cut)
    except Invalid as invalid:
        raise Invalid([*problems, *invalid.problems]) from None
    reader = reader_for(spec, settings or {}, cut)
    check_names(reader)
    listed = list(data["edges"]) if isinstance(data.get("edges"), dict) else []
    kinds = (
        ["utility", "probabilistic"] if listed[:1] == ["utility"] else ["probabilistic", "utility"]
    )
    structure = resolve_structure(reader, kinds)
    network = resolve_network(reader, structure)
    scenarios = read_scenarios(reader, network)
    _check_whole(reader, network)
    if not (problems or reader.problems):  # a formula with a fault may not have been read whole
        check_weight_columns(reader)
    problems += [p for p in reader.problems if not any(_follows(p.path, gone) for gone in cut)]
    if not (structure.nodes or problems or senses(spec)):
        advice = "Add `nodes` or `edges`. See a model with `deun example school-meals`."
        problems.append(Problem((), f"the model has no nodes\n{advice}"))
    if problems:
        raise Invalid([*problems, UNLISTED] if reader.swamped else problems)
    return _finished(reader, spec.name or name, structure, network, scenarios)


def _check_whole(reader: Reader, network: Network) -> None:
    """What only the whole network shows."""
    reader.observed = read_evidence(reader)
    if not reader.problems:
        check_requirements(reader, network)
        warn_of_crossings(reader, network)
    if not reader.problems:
        check_means(reader, network)


def _listed_parameters(reader: Reader) -> list[str]:
    """The parameters with a distribution. Of a wide table of draws, only the columns in use."""
    written, draws = reader.spec.parameters, reader.spec.data.draws
    return [
        name
        for name, owner in reader.scope.owners.items()
        if written[owner].distributions()
        and (
            owner not in draws
            or len(draws[owner].columns) <= _LISTED_COLUMNS
            or name in reader.used
        )
    ]


def _finished(
    reader: Reader,
    name: str,
    structure: Structure,
    network: Network,
    scenarios: Mapping[str, Scenario],
) -> Model:
    warn_of_unused(reader)
    note_missing(reader, structure)
    return Model(
        name,
        reader.spec,
        dict(reader.settings),
        reader.parameters,
        structure,
        network,
        tuple(dict.fromkeys([*reader.spec.data.notices, *reader.notices])),
        tuple(reader.missing_distributions),
        tuple(dict.fromkeys(reader.missing_preferences)),
        frozenset(reader.falling),
        objective_of(reader),
        tuple(name for name in _listed_parameters(reader) if name not in reader.parameters),
        frozenset(reader.scope.repeated),
        reader.shown_periods,
        reader.observed,
        reader.weights,
        weights_are_named(reader),
        scenarios,
    )


def with_settings(model: Model, settings: Mapping[str, float]) -> Model:
    """The model with some parameters set to other values."""
    settings = {**model.settings, **settings}
    reader = reader_for(with_labels(model.spec, settings), settings)
    return _resolved_again(reader, model.name, model.structure)


def with_scenario(model: Model, name: str, settings: Mapping[str, float] = {}) -> Model:
    """The model as one of its scenarios has it. What the user has set stays as it is."""
    spec = in_scenario(model.spec, name)
    scenario = replace(model, name=f"{model.name} ({name})", spec=spec, settings={})
    scenario = with_settings(scenario, {**scenario_settings(spec), **model.settings, **settings})
    # A parameter that only the other scenarios use is no oversight.
    kept = (x for x in scenario.warnings if x.code != "unused_parameter" or x in model.warnings)
    return replace(scenario, warnings=tuple(kept))


def own_settings(model: Model) -> dict[str, float]:
    """The values that the user has set, without those of the scenario in force."""
    scenario = scenario_settings(model.spec)
    return {name: x for name, x in model.settings.items() if scenario.get(name) != x}


def without_scenario(model: Model) -> Model:
    """The model that a scenario is of."""
    if (name := model.spec.scenario) is None:
        return model
    weights = model.scope.parts(model.spec.weights_name)
    settings = {x: value for x, value in own_settings(model).items() if x not in weights}
    spec, title = in_scenario(model.spec, None), model.name.removesuffix(f" ({name})")
    return with_settings(replace(model, name=title, spec=spec, settings={}), settings)


def with_formulas(model: Model, formulas: Sequence[str]) -> Model:
    """The model with a node for each formula, under its text. One that must, repeats."""
    for text in formulas:
        node, spec = {Asked(text): Node.model_validate({"formula": f"({text})"})}, model.spec
        spec = spec.model_copy(update={"nodes": spec.nodes | node, "edges": None})
        try:
            model = _with_spec(model, spec)
        except Invalid as outside:
            if spec.periods is None or not re.search("each period|under `periods`", str(outside)):
                raise
            periods = spec.periods.model_copy(update={"nodes": spec.periods.nodes | node})
            try:
                model = _with_spec(model, spec.model_copy(update={"periods": periods}))
            except Invalid as inside:
                raise outside if "cannot be used here" in str(inside) else inside from None
    return model


def _with_spec(model: Model, spec: ModelFile) -> Model:
    reader = reader_for(spec, model.settings)
    changed = _resolved_again(reader, model.name, resolve_structure(reader))
    return replace(
        changed,
        warnings=tuple(
            x for x in model.warnings if x in changed.warnings or x.code != "unused_parameter"
        ),
    )


def _resolved_again(reader: Reader, name: str, structure: Structure) -> Model:
    network = resolve_network(reader, structure)
    # In a scenario, the parameters have values that the others were not written for.
    scenarios = read_scenarios(reader, network) if reader.spec.scenario is None else {}
    _check_whole(reader, network)
    if reader.problems:
        raise Invalid(reader.problems)
    return _finished(reader, name, structure, network, scenarios)


def _follows(path: Path, cut: Path) -> bool:
    """Whether a fault may only be the result of cutting a malformed part out."""
    shared = min(len(path), len(cut))
    return len(cut) > 1 and path[:shared] == cut[:shared]
