"""The deterministic equivalent: one linear program for all the amounts in all their histories.

Each formula is written out only over the nodes that it uses, so scenarios multiply only where they
meet in one kink, in one requirement, or in what an amount must know.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from deun_cli import limits
from deun_cli.engine.decide.search.linear.forms import Form, NotLinear, Variables, sum_of
from deun_cli.engine.decide.search.linear.formulas import (
    Excess,
    FormTables,
    excesses,
    moving_parts,
    numbers_of,
    weighted_parts,
)
from deun_cli.engine.decide.search.linear.program import LinearProgram, Row
from deun_cli.engine.decide.search.linear.scenarios import linked
from deun_cli.engine.elimination.probabilities import joint
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import ONE, ZERO, Array, Axis, Factor, Listed, too_large
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, names_of
from deun_cli.model.network import Network, discrete
from deun_cli.model.problems import Path
from deun_cli.model.transforms import transform


@dataclass(frozen=True)
class Equivalent:
    """A network as a linear program.

    `columns` has the variables of each amount, by the states that it goes by. The groups of rows
    are the requirements at `paths`. The program's offset has an `error`.
    """

    program: LinearProgram
    columns: dict[str, Factor]
    paths: list[Path]
    error: float


def deterministic_equivalent(
    network: Network, rules: Mapping[str, Factor], settings: Settings
) -> Equivalent:
    """The program of a network `with_scenarios`, whose listed decisions follow some `rules`.

    Raises NotLinear if it has none, and TooLarge if that does not fit.
    """
    known = {name: network.observed_by(name) for name in network.amounts}
    sizes = {name: table.sizes[name] for name, table in network.categoricals.items()}
    network = replace(network, decisions={x: network.decisions[x] for x in known})
    if rules:
        network = transform(network, lambda table: table.pick(rules))
    # A listed value follows from its parents, and would only square the number of scenarios.
    values: dict[str, Factor] = {}
    for name in list(network.categoricals):
        if isinstance(name, Listed) and network.is_certain(name):
            tables = dict(network.categoricals)
            values[name] = tables.pop(name).reduce(lambda p, axis: p.argmax(axis[0]), [name])
            pick = partial(Factor.pick, index={name: values[name]})
            network = transform(replace(network, categoricals=tables), pick)
    return _Writer(network, known, sizes, values, settings).equivalent()


class _Writer:
    """`known` has the nodes that each amount knows. Those with `values` are not in the network."""

    def __init__(
        self,
        network: Network,
        known: Mapping[str, tuple[str, ...]],
        sizes: Mapping[str, int],
        values: Mapping[str, Factor],
        settings: Settings,
    ) -> None:
        self.network, self.known, self.sizes, self.values = network, known, sizes, values
        self.settings, self.variables = settings, Variables()
        self.chance = Network({}, network.states, network.categoricals, {}, {}, network.corners)
        self.paths = list(dict.fromkeys(x.path for x in network.requirements))
        self.required: list[tuple[int, Excess]] = [
            (self.paths.index(requirement.path), excess)
            for requirement in network.requirements
            for excess in excesses(requirement, known)
        ]
        objective = network.objective or NOTHING
        self.moving = moving_parts([objective, *(x.value for _, x in self.required)], known)
        self.weights = weighted_parts(objective, self.moving)
        self.terms = {x: terms_of(w) for x, w in self.weights.items() if x in self.moving}
        self._joint = cache(lambda names: joint(self.chance, names) if names else ONE)

    def equivalent(self) -> Equivalent:
        columns, chances = self._columns()
        picked = {name: table.pick(self.values) for name, table in columns.items()}
        forms = FormTables(self.variables, picked, self.moving)
        forms.check([*self.terms, *(excess.value for _, excess in self.required)])
        rows = list(self._rows(forms))
        parts = [form for part in self.terms for form in self._expected(forms(part), part)]
        fixed = (weight * part for part, weight in self.weights.items() if part not in self.moving)
        offset, error = self._mean(add(*fixed))
        value, time = sum_of([*parts, Form({}, offset)]), self.settings.solver_time
        program = LinearProgram.of(self.variables, value, rows, chances, time)
        return Equivalent(program, columns, self.paths, error)

    def _chances(self, axes: Iterable[Axis]) -> Factor:
        return self._joint(frozenset(axes))

    @cached_property
    def _relevant(self) -> dict[str, list[str]]:
        """What each amount knows, less what is independent of all that it is entangled with.

        To go by such a node would be to draw lots, and that never beats its best outcome.
        """
        responding = {name for name, nodes in self.known.items() if nodes}
        uses = [{*names_of(x.value)} for _, x in self.required] if responding else []
        for part, terms in self.terms.items() if responding else ():
            uses.append({*names_of(part, *terms)})
        amounts = linked([*([name] for name in responding), *(x & responding for x in uses)])
        families = [[name, *discrete(x.axes)] for name, x in self.values.items()]
        nodes = linked([*families, *(discrete(x.axes) for x in self.chance.categoricals.values())])
        used: dict[int, set[int]] = {id(group): set() for group in amounts.values()}
        for names in uses:
            if name := next(iter(names & responding), None):
                used[id(amounts[name])].update(id(nodes[x]) for x in names if x in nodes)
        return {
            name: [x for x in known if id(nodes[x]) in used[id(amounts[name])]]
            for name, known in self.known.items()
        }

    def _columns(self) -> tuple[dict[str, Factor], Array]:
        """Those of each amount by its history, and the chance of each column's history."""
        columns, chances = {}, []
        for name, (low, high) in self.network.amounts.items():
            shape = [self.sizes[node] for node in self._relevant[name]]
            if (total := len(self.variables) + math.prod(shape)) > limits.LINEAR_VARIABLES:
                raise too_large(self._relevant[name], total)
            places = np.arange(count := math.prod(shape)).reshape(shape)
            index = Factor(tuple(self._relevant[name]), places)
            columns[name] = index + self.variables.add(low, high, count)
            index = index.pick(self.values)
            masses = self._chances(index.axes).spread(index.sizes).values
            chances.append(np.bincount(index.values.ravel(), masses.ravel(), count))
        return columns, np.concatenate(chances)

    def _rows(self, forms: FormTables) -> Iterator[Row]:
        """One for each scenario that can occur, unless the amounts' own bounds keep it."""
        for group, excess in self.required:
            table = forms(excess.value)
            possible = self._chances(table.axes).spread(table.sizes).values > 0
            for form in table.values.ravel()[possible.ravel()].tolist():
                most = self.variables.bounds(form.terms)[1] + form.constant
                if most > 0 or (most == 0 and excess.strict):
                    self.variables.assume_nonpositive(form)
                    yield Row(form, excess.strict, group)

    def _expected(self, forms: Factor, part: Expr) -> Iterator[Form]:
        """The forms of one part of the objective, each times its weight and its chance."""
        weights = self._weighted(self.terms[part], forms.axes).spread(forms.sizes)
        cells = (table.values.ravel().tolist() for table in (forms, weights))
        return (form.times(weight) for form, weight in zip(*cells, strict=True) if weight)

    def _weighted(self, terms: Iterable[Expr], axes: Collection[Axis]) -> Factor:
        """The mean of a sum of terms in each scenario of some nodes, times that one's chance."""
        total = ZERO
        for table in map(numbers_of, terms):
            weighted = table * self._chances([*axes, *table.axes])
            total = total + weighted.sum(*(axis for axis in table.axes if axis not in axes))
        return total

    def _mean(self, value: Expr) -> tuple[float, float]:
        """That of a value which no amount moves, and its error."""
        if not value.random:
            return float(self._weighted(terms_of(value), ())), 0.0
        network = replace(self.network.valuing(value, self.network.corners.span), decisions={})
        if not self.known.keys().isdisjoint(network.ancestors([value])):
            raise NotLinear
        solution = solve_by_elimination(network, self.settings)
        return solution.best, float(solution.errors[-1])
