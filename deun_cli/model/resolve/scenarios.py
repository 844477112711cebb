"""Checks a model's scenarios, and reads what each sets."""

from copy import copy
from dataclasses import dataclass

from deun_cli.errors import DeunError
from deun_cli.model.hierarchy import Hierarchy
from deun_cli.model.network import Network
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.objectives import read_hierarchy
from deun_cli.model.resolve.open_weights import with_open_weights
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import PREFERENCES, ModelFile
from deun_cli.phrases import listing, quoted, suggest


@dataclass(frozen=True)
class Scenario:
    """A scenario's share in a comparison, and perhaps its weights.

    It has a `hierarchy`, with open weights at their means, if that is all that it changes.
    """

    share: float
    hierarchy: Hierarchy | None


def in_scenario(spec: ModelFile, name: str | None) -> ModelFile:
    """With the preferences of a scenario in force, or else the model's own."""
    if name is not None and name not in spec.scenarios:
        advice = suggest(name, spec.scenarios)
        raise DeunError(f"{quoted(name)} is not one of the `scenarios`. {advice}")
    return with_open_weights(spec.in_scenario(name))


def scenario_settings(spec: ModelFile) -> dict[str, float]:
    """The values that the scenario in force gives to parameters."""
    written = spec.scenarios[spec.scenario].set if spec.scenario is not None else {}
    numbers = {name: parse_number(str(value)) for name, value in written.items()}
    return {name: number for name, number in numbers.items() if number is not None}


def read_scenarios(reader: Reader, network: Network) -> dict[str, Scenario]:
    """Reports their faults, whichever is in force."""
    shares, scenarios = _shares(reader), {}
    # What a node makes of the model's own open weights, it makes otherwise of a scenario's.
    are_named = weights_are_named(reader)
    for name, spec in reader.spec.scenarios.items():
        # Its faults are the model's, but what it lacks and its warnings are its own.
        scenario_reader = copy(reader)
        scenario_reader.spec, scenario_reader.problems = reader.spec.in_scenario(name), []
        scenario_reader.notices, scenario_reader.missing_preferences, scenario_reader.falling = (
            [],
            [],
            set(),
        )
        _check_settings(scenario_reader, name)
        hierarchy = None
        if network.objective is None:
            hierarchy = read_hierarchy(
                scenario_reader, network, scenario_reader.spec.branches(), at_means=True
            )
        reader.problems += [x for x in scenario_reader.problems if x not in reader.problems]
        is_apart = (
            scenario_reader.missing_preferences or scenario_reader.notices or spec.set or are_named
        )
        scenarios[name] = Scenario(
            shares[name], None if is_apart or not hierarchy else hierarchy[0].branches
        )
    return scenarios


def weights_are_named(reader: Reader) -> bool:
    """Whether something other than the branches uses the open weights."""
    paths = (
        x
        for part in reader.scope.parts(reader.spec.weights_name)
        for x in reader.used.get(part, ())
    )
    return any(path[0] not in PREFERENCES for path in paths)


def _check_settings(reader: Reader, scenario: str) -> None:
    spec = reader.spec
    known = [x for x, owner in reader.scope.owners.items() if owner != spec.weights_name]
    for branch in (x for x in spec.branches().values() if x.rows and x.rows[0].is_open):
        known += (f"{spec.weights_name}.{name}" for name in branch.members())
    for name, value in spec.scenarios[scenario].set.items():
        path = ("scenarios", scenario, "set", name)
        if name not in known and not reader.scope.blocks.cell(name):
            reader.unknown(path, name, "a parameter", known, at_key=True)
        elif parse_number(str(value)) is None:
            advice = number_advice(str(value)) or "Write one number, as for --set."
            reader.fail(path, f"{quoted(value)} is not a number", advice)


def _shares(reader: Reader) -> dict[str, float]:
    """The scenarios' shares, which add up to 1. They are equal if none is written."""
    written = {name: x.share for name, x in reader.spec.scenarios.items()}
    shares = dict.fromkeys(written, 1.0)
    if lacking := [name for name, share in written.items() if share is None]:
        if len(lacking) < len(written):
            message = f"some scenarios have a `share`, but not {listing(lacking)}"
            reader.fail(("scenarios", lacking[0]), message, "Give all a share, or none.", True)
    else:
        for name, share in written.items():
            shares[name] = reader.number(share, path := ("scenarios", name, "share"))
            if shares[name] < 0:
                reader.fail(path, f"the share of {quoted(name)} is negative", "Give 0 or more.")
        if written and not any(shares.values()):
            advice = "Give at least one scenario a share above 0."
            reader.fail(("scenarios",), "every `share` is 0", advice, True)
    total = sum(shares.values()) or 1.0
    return {name: share / total for name, share in shares.items()}
