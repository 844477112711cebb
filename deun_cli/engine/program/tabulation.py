"""The uncertain quantities outside the periods, as tables of a few draws."""

from collections.abc import Iterable
from statistics import NormalDist

import numpy as np

from deun_cli.model.factor import Axis, Factor
from deun_cli.model.formulas.expressions import Expr, Rewriter, add, call, constant
from deun_cli.model.network import Network

TABULATED: Axis = ("tabulated", "")


def tabulated(
    network: Network, exprs: Iterable[Expr], count: int, stretch: float = 1.0
) -> Rewriter:
    """Replaces those that some formulas use by a Latin hypercube along TABULATED.

    `stretch` multiplies the normal scores, so that the draws reach further out.
    """
    strata = np.array([NormalDist().inv_cdf((place + 0.5) / count) for place in range(count)])
    random, values = np.random.default_rng(0), dict[str, Expr]()
    rewrite = Rewriter(values)
    for name in network.order(exprs):
        if network.is_timed([name]):
            continue
        score = constant(Factor((TABULATED,), stretch * random.permutation(strata)))
        if node := network.drawn.get(name):
            numbers = map(rewrite, node.numbers)
            values[name] = call("apply", score, *numbers, data=node.family.quantile)
        elif normal := network.normals.get(name):
            parts = (constant(b) * values[parent] for parent, b in normal.coefficients.items())
            values[name] = add(constant(normal.intercept), constant(normal.sd) * score, *parts)
    return rewrite
