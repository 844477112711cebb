"""What a utility diagram claims: which attributes are utility independent of which."""

from dataclasses import dataclass

from deun_cli.analysis.structure.checks import attributes_of
from deun_cli.model.hierarchy import attributes_under
from deun_cli.model.network import Shape
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.scope import written_in
from deun_cli.model.resolve.structure import parents_of
from deun_cli.phrases import listing

_NAMED = 12
_INDEPENDENT, _ALL_OTHERS = "{} is utility independent of {}{}.", "every other attribute"


@dataclass(frozen=True)
class Independence:
    """Given the rest, the attribute is utility independent of each that it does not depend on."""

    attribute: str
    depends_on: tuple[str, ...]
    statement: str

    @property
    def is_unconditional(self) -> bool:
        """Whether it is independent of all the others, with no proviso."""
        return self.statement == _INDEPENDENT.format(self.attribute, _ALL_OTHERS, "")


def utility_parents(model: Model) -> dict[str, list[str]]:
    parents = parents_of(attributes_of(model), model.structure.utility)
    position = {name: i for i, name in enumerate(parents)}
    return {name: sorted(above, key=position.__getitem__) for name, above in parents.items()}


def independences(model: Model) -> tuple[Independence, ...]:
    parents, valued = utility_parents(model), set(model.structure.valued)
    # A curve that follows an attribute's value also bends the preferences for that attribute.
    # With two states there is nothing to bend.
    bent = (edge[::-1] for edge in valued if len(model.network.states.get(edge[0], ())) != 2)
    followers = parents_of(parents, bent)
    rows = (row for branch in model.spec.branches().values() for row in branch.rows)
    in_corners = {name: None for row in rows for name in row.when or ()}
    contexts = {**in_corners, **{source: None for source, _ in model.structure.contexts}}
    # A state that is no attribute sets the utility too, so the claims hold with it fixed.
    fixed = [name for name in contexts if name not in parents and name not in model.spec.decisions]
    position, unchecked, found = {x: i for i, x in enumerate(parents)}, _unchecked(model), []
    for name, own in parents.items():
        above = sorted({*own, *followers[name]}, key=position.__getitem__)
        rest, held = _ALL_OTHERS, [*fixed, *_uncertain_in(model, name)]
        proviso = f", for a given {listing(held)}" if held else ""
        if name in unchecked:
            proviso += ", so long as it is worth more at its best than at its worst"
        if above and len(parents) <= _NAMED:
            rest = listing(other for other in parents if other != name and other not in above)
        if name in in_corners and len(parents) > 1:
            above = [other for other in parents if other != name]
            statement = (
                f"The corners vary with the state of {name}, so preferences among gambles on it "
                "may depend on every other attribute."
            )
        elif name in model.falling and len(parents) > 1:
            statement = (
                f"Preferences among gambles on {name} may be reversed by the other attributes"
            )
            if above:
                statement += f", and depend on {listing(above)}"
            statement += ": at some of their values, it is worth less at its best."
            above = [other for other in parents if other != name]
        elif not above:
            statement = _INDEPENDENT.format(name, rest, proviso)
        else:
            verb = "depend" if len(above) == len(own) else "may depend"
            statement = f"Preferences among gambles on {name} {verb} on {listing(above)}."
            # In between, each of these mixes two curves, in shares that the rest can change.
            mixing = (x for x in above if (x, name) not in valued or x in followers[name])
            between = [x for x in mixing if len(model.network.states.get(x, ())) != 2]
            ends = f" when {'each of ' if between[1:] else ''}{listing(between)} is at its worst"
            ends = f"{ends} or best" if between else ""
            if rest:
                statement += f" It is utility independent of {rest}{ends}{proviso}."
        found.append(Independence(name, tuple(above), statement))
    return tuple(found)


def _uncertain_in(model: Model, name: str) -> list[str]:
    """The uncertain parameters in an attribute's utility."""
    scope, node = model.scope, model.node(name)
    mentions = (
        x for _, text in written_in(node and node.utility, ()) for x in scope.mentions(text)
    )
    return [
        *{
            x.name: None
            for x in mentions
            if x.kind == "parameter" and x.name not in model.parameters
        }
    ]


def _unchecked(model: Model) -> set[str]:
    """The attributes that may be worth less at their best, for all that loading could tell."""
    network, structure = model.network, model.structure
    is_uncertain = any(number.random for number in network.corners.numbers())
    names = {
        parent
        for parent, child in set(structure.utility).difference(structure.valued)
        if is_uncertain or isinstance(network.utilities.get(child), Shape)
    }
    names.update(parent for parent, _ in structure.valued)
    for name, branch in network.corners.branches.items():
        if any(number.random for number in (branch.table, *branch.products.values())):
            names.update(attributes_under(network.corners.branches, name))
    return names
