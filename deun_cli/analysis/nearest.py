"""Where nothing is allowed: the requirement to blame, and the choice that comes nearest to it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from deun_cli.engine.solution import Settings, Solution
from deun_cli.engine.solve import WhatIf, best_policy
from deun_cli.errors import DeunError
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, call
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement
from deun_cli.phrases import excerpt, listing
from deun_cli.refusals import NothingAllowed


def nothing_allowed(network: Network, solution: Solution, settings: Settings) -> NothingAllowed:
    """The first requirement that cannot be kept beside those before it.

    The `solution` of the network has the amounts that come nearest, and its chances worked out.
    """
    amounts = solution.policy().static_amounts(network)
    network = solution.network if network.amounts or network.has_chances else network
    paths = list(dict.fromkeys(x.path for x in network.requirements))

    def can_keep(kept: list[Requirement]) -> bool:
        return best_policy(network.valuing(NOTHING).requiring(kept), settings).is_feasible

    earlier: list[Requirement] = []
    for path in paths:
        own = [x for x in network.requirements if x.path == path]
        if path == paths[-1] or not can_keep(earlier + own):
            break
        earlier += own
    beside = bool(earlier) and (bool(amounts) or can_keep(own))
    text = excerpt(own[0].text)
    text += f" with a chance of {_share(own[0].chance)}" if own[0].chance else ""
    text += {"periods": " in every period", "items": " for every item"}.get(str(path[0]), "")
    found = NothingAllowed(path, text, beside)
    with suppress(DeunError):
        return _with_nearest(found, network.requiring(earlier * beside), own, settings, amounts)
    return found


def _share(chance: Expr) -> str:
    return f"{100 * float(table_of(chance)):.4g}%"


def _with_nearest(
    refusal: NothingAllowed,
    network: Network,
    own: list[Requirement],
    settings: Settings,
    amounts: Mapping[str, float],
) -> NothingAllowed:
    worst, margin = own[0], own[0].margin
    counting = network.observed() or own[1:] or worst.repeats
    if counting or margin is None:
        nearness = -network.requiring(own).breaches()
    else:
        nearness = -call("abs", margin) if worst.sign == "==" else margin
    found = best_policy(network.valuing(nearness).requiring(network.requirements), settings)
    taken = found.policy().selection
    nearest = [f"{name} = {x:.6g}" for name, x in amounts.items()]
    nearest += [f"{name} = {network.decisions[name].options[i]}" for name, i in taken.items()]
    if counting:
        often = (
            "the best rules meet a case that misses it"
            if worst.chance
            else "the best rules break it"
        )
        times = (
            f"{-found.best:.3g} times on average"
            if len(own[0].path) > 2
            else f"with a chance of {-found.best:.3g}"
        )
        return replace(
            refusal,
            attained=f"{often} {times}" if network.observed() else "",
            nearest=listing(nearest),
        )
    last = WhatIf(network, found, settings).requirements(among=own)[0]
    attained = ""
    if last.left and last.right and last.left.names == last.right.names == ():
        left, right = (float(table_of(side)) + 0.0 for side in (last.left, last.right))
        attained = (
            f"it is {_share(last.left)}"
            if last.chance
            else f"it reads {left:,.10g} {last.sign} {right:,.10g}"
        )
    return replace(refusal, nearest=listing(nearest), attained=attained)
