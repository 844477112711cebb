"""The model at a draw of its parameters: what it allows, and what its policy may know."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.input_breakpoints import Shift
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.sweeps import OneByOne, batch_of
from deun_cli.engine import budget
from deun_cli.engine.solution import Solution
from deun_cli.engine.solve import best_policy, check, checked_policy
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import NOTHING, variable
from deun_cli.model.network import Network
from deun_cli.model.resolve.variants import Batch
from deun_cli.phrases import BY_THE_RULES


def has_rules(question: Question) -> bool:
    """Whether there is more to a policy than one option."""
    return len(question.network.decisions) > 1 or BY_THE_RULES in question.contenders


def variants_to_compare(
    question: Question, inputs: list[Input]
) -> Callable[[dict[str, float]], tuple[Network, Array]]:
    """Gives the network to compare at some values of the inputs, and the options that it allows.

    That raises DeunError where the model is invalid or allows nothing.
    """
    keeping = keeping_policy(question, inputs)
    limited = _move_requirements(question, inputs)
    usually_allowed = np.isfinite(question.solution.open_values[[*question.contenders.values()]])

    def variant_at(values: dict[str, float]) -> tuple[Network, Array]:
        if (kept := keeping({name: np.array([x]) for name, x in values.items()})) is None:
            raise DeunError("the model is invalid")
        check(kept)
        network = kept.requiring(())
        allowed = allowed_options(kept, question) if limited else usually_allowed
        if not allowed.any():
            raise DeunError("nothing is allowed")
        return network, allowed

    return variant_at


def allowed_options(network: Network, question: Question) -> Array:
    """Marks the options that keep to the requirements, in each case of a batch."""
    probe = network.valuing(NOTHING).requiring(network.requirements)
    values = best_policy(probe, question.settings.at(budget.SEARCH)).open_values
    return np.asarray(np.isfinite(values[..., :-1]))


def _at_ends(question: Question, moved: Input) -> list[Network]:
    """The model's network at both ends of an input, where it is valid."""
    batches = (batch_of([moved.at(x)]) for x in (moved.low, moved.high))
    return [network for batch in batches if (network := question.variants.network(batch))]


def is_limiting(question: Question, moved: Input) -> bool:
    """Whether each draw of an input has its own allowed options.

    Rules that do not see it attain a chance over its spread, as over an uncertain parameter.
    """
    moves = _move_requirements(question, [moved])
    return moves and (not has_rules(question) or bool(seen_inputs(question, [moved])))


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


def seen_inputs(question: Question, inputs: list[Input]) -> list[str]:
    """The inputs that a policy must know: in a decision, a plain requirement or a risk limit."""

    def setting(network: Network) -> object:
        return network.decisions, [x.chance or x for x in network.requirements]

    usual = setting(question.model.network)
    return [
        moved.name
        for moved in (inputs if has_rules(question) else ())
        if any(setting(network) != usual for network in _at_ends(question, moved))
    ]


def keeping_policy(question: Question, inputs: list[Input]) -> Callable[[Batch], Network | None]:
    """Makes variants whose one decision is among the contenders, and whose policies see no draw.

    Only for the draws that a policy must know is it made anew.
    """
    seen, how = seen_inputs(question, inputs), replace(question.settings.unchecked, portable=True)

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
