"""The decisions outside the periods, which are solved once the periods are a table of values."""

from collections.abc import Callable, Collection
from dataclasses import replace

from deun_cli.engine.methods import joint
from deun_cli.engine.policy import Policy, RuleTables, with_rules
from deun_cli.model.factor import Axis, Factor
from deun_cli.model.network import Decision, Network
from deun_cli.model.transforms import parents_first


def outside_decisions(network: Network) -> dict[str, Decision]:
    """The decisions that do not repeat."""
    return {name: d for name, d in network.decisions.items() if not network.repeating(name)}


def joined_policy(outer: Policy, repeated: Policy, tabulate: Callable[[], RuleTables]) -> Policy:
    """The policy of all the decisions. `tabulate` gives the tables of the repeated ones."""

    def both_tables() -> RuleTables:
        first, later = outer.tables, tabulate()
        return later._replace(
            rules=first.rules | later.rules, states={**first.states, **later.states}
        )

    return replace(repeated, rules={**outer.rules, **repeated.rules}, tabulate=both_tables)


def possible_cases(network: Network, outer: Policy | None, axes: Collection[Axis]) -> Factor:
    """Marks the combinations of some states and options that can occur before the periods."""
    closed = with_rules(outer.network, outer) if outer else parents_first(network)
    return joint(replace(closed, decisions={}), axes).map(lambda chance: chance > 0)
