"""Theorem 1 in closed form, for a block of normal nodes.

The paper multiplies the exponentials out, which cancels when they are mildly curved. Here each
utility is u(mean) + u'(mean) phi(x - mean), with phi_t(x) = expm1(t x) / t, and the mixed moments
of the phis come from a recursion in which nothing large is subtracted.
"""

from functools import cache
from itertools import pairwise
from math import prod

import numpy as np

from deun_cli.engine.elimination.eliminate import Source, ready
from deun_cli.engine.elimination.potentials import Bits, Part
from deun_cli.engine.numerics.gaussian import NOISE, Block, loadings, means, sds
from deun_cli.model import curves
from deun_cli.model.factor import CASE, ONE, ZERO, Array, Axis, Factor, apply, bit, sizes_of
from deun_cli.model.network import Curve

_EPSILON = float(np.finfo(float).eps)
_SHAKE = 128 * _EPSILON
_KEPT_CELLS = 64
_ROW: Axis = ("row", "")


def marginal_part(block: Block, bits: Bits) -> Part:
    """A lone attribute needs only its mean and sd, whatever the shape of its utility."""
    ((name, curve),) = block.curves.items()

    def utility() -> Factor:
        x = curves.scaled(curve, means(block.normals)[name])
        return curves.expected(curve, x, sds(block.normals)[name] / abs(curve.best - curve.worst))

    source = bits.source(name, block.context, utility)
    if prod(block.context.values()) < _KEPT_CELLS:
        source = Source(source.axes, cache(source.build))  # the same at every level of refinement
    return Part([source], order=[bit(name)])


def summed_part(block: Block, bits: Bits) -> Part:
    """A lone smooth attribute that sums many terms, each set by options and states of its own.

    phi(a + b) = phi(a) + phi(b) + t phi(a) phi(b), so the terms chain as 2 by 2 matrices and no
    table holds all of their states at once.
    """
    ((name, curve),) = block.curves.items()
    rate = curve.curvature
    effects = {name: ONE / (curve.best - curve.worst)}
    centre = ZERO - curve.worst * effects[name]
    links: list[Axis] = [*(("sum", other) for other in block.normals), ("total", name)]
    sources = [ready(Factor((links[0],), [1.0, 0.0]))]
    for (other, node), (before, after) in zip(
        reversed(block.normals.items()), pairwise(links), strict=True
    ):
        effect = effects[other]
        for parent, slope in node.coefficients.items():
            effects[parent] = effects.get(parent, ZERO) + effect * slope
        term, sd = effect * node.intercept, effect * node.sd
        middle = term.reduce(np.mean, set(term.axes) - {CASE})
        centre = centre + middle
        sure = term - middle + rate * sd * sd / 2
        phi = sure * (rate * sure).map(curves.exprel)
        matrix = [[ONE, phi], [ZERO, rate * phi + 1]]
        sizes = matrix[1][1].sizes
        values = [[entry.spread(sizes).values for entry in row] for row in matrix]
        sources.append(ready(Factor((before, after, *sizes), values)))
    one, phi = (Factor((links[-1],), row) for row in np.eye(2))
    utility = one * curves.value(curve, centre) + phi * curves.slope(curve, centre)
    sources.append(bits.source(name, utility.axes, lambda: utility, one))
    return Part(sources, dict.fromkeys(links, 2), [*links, bit(name)])


def moments_part(block: Block, bits: Bits, shaken: bool) -> Part:
    """The potentials of a block, in closed form.

    `shaken` disturbs every number by a multiple of its possible rounding error. How far the answer
    then moves is the estimate of that error.
    """
    random = np.random.default_rng(0) if shaken else None
    rates, slots = {}, {}
    for name, curve in block.curves.items():
        rates[name], slots[name] = _distinct_rates(curve)
    sizes: dict[Axis, int] = {("moment", name): 1 + r.sizes[_ROW] for name, r in rates.items()}
    spreads = (f for node in block.normals.values() for f in (node.sd, *node.coefficients.values()))
    ends = (end for curve in block.curves.values() for end in (curve.worst, curve.best))
    context = sizes_of([*spreads, *ends, *rates.values()])
    del context[_ROW]
    centres = cache(lambda: means(block.normals))

    def tensor() -> Factor:
        covariance, listed = _covariance(block, context), _flat_rates(rates, context)
        moments = mixed_moments(covariance, listed)
        if random:
            bound = mixed_moments(covariance, listed, absolute=True)
            bound[(0,) * len(listed)] = 0.0
            moments += _SHAKE * bound * random.standard_normal(bound.shape)
        return Factor((*sizes, *context), moments.reshape(*sizes.values(), *context.values()))

    def coefficients(name: str) -> Source:
        curve, axis = block.curves[name], ("moment", name)
        basis = np.eye(sizes[axis])
        one = Factor((axis,), basis[0])

        def utility() -> Factor:
            x = curves.scaled(curve, centres()[name])
            phi = Factor((*slots[name].axes, axis), basis[1 + slots[name].values])
            u = one * curves.value(curve, x) + phi * curves.slope(curve, x)
            return u.map(lambda v: v * random.normal(1.0, _SHAKE, v.shape)) if random else u

        return bits.source(name, (*reached[name], axis), utility, one)

    reached: dict[str, dict[Axis, int]] = {}
    for name, node in block.normals.items():
        reached[name] = sizes_of(node.factors())
        for parent in node.coefficients:
            reached[name] |= reached[parent]
    sources = [Source((*sizes, *context), tensor), *map(coefficients, block.curves)]
    order = [axis for name in reversed(block.curves) for axis in (bit(name), ("moment", name))]
    cells = prod(map(float, [*sizes.values(), *context.values()]))
    return Part(sources, sizes, order, setup=cells * len(sizes))


def mixed_moments(covariance: Array, rates: list[Array], absolute: bool = False) -> Array:
    """E[product of phi] for centred normals, with one axis an attribute and the cases last.

    Index 0 on an axis stands for 1, and index k for phi at that attribute's k-th rate.
    `covariance` is (n, n, cases), and each of `rates` is (its count, cases). With `absolute`,
    every term counts as positive, which bounds what rounding can do to the sum.
    """
    signed = np.abs if absolute else np.asarray
    moments = np.ones(covariance.shape[2:])
    for i, t in enumerate(rates):
        half = t * covariance[i, i] / 2
        old = moments[..., None, :]
        new = old * signed(half * curves.exprel(t * half))
        for j, s in enumerate(rates[:i]):
            if not covariance[j, i].any():
                continue
            s = s.reshape(len(s), *[1] * (i - j), -1)
            first, rest = (*[slice(None)] * j, slice(1)), (*[slice(None)] * j, slice(1, None))
            tilted = old + signed(t) * new
            gain = signed(covariance[j, i] * curves.exprel(s * t * covariance[j, i]))
            new[rest] += gain * (tilted[first] + signed(s) * tilted[rest])
        moments = np.concatenate([old, new], axis=-2)
    return moments


def _distinct_rates(curve: Curve) -> tuple[Factor, Factor]:
    """The rates along _ROW, by option and state, and for each corner of the parents its row."""
    curvature = curve.curvature
    corner = {a: n for a, n in curvature.sizes.items() if not isinstance(a, str) and a != CASE}
    rest = {a: n for a, n in curvature.sizes.items() if a not in corner}
    rows = curvature.along((*corner, *rest)).reshape(prod(corner.values()), -1).tolist()
    slot = {row: i for i, row in enumerate(dict.fromkeys(map(tuple, rows)))}
    rates = Factor((_ROW, *rest), np.reshape(list(slot), (-1, *rest.values())))
    slots = np.reshape([slot[tuple(row)] for row in rows], tuple(corner.values()))
    return rates, Factor(tuple(corner), slots)


def _flat_rates(rates: dict[str, Factor], context: dict[Axis, int]) -> list[Array]:
    spread = [rate.spread({_ROW: rate.sizes[_ROW], **context}).values for rate in rates.values()]
    return [values.reshape(len(values), -1) for values in spread]


def _covariance(block: Block, context: dict[Axis, int]) -> Array:
    sizes = {**context, NOISE: len(block.normals)}
    rows = [
        apply(np.divide, loading, block.curves[name].best - block.curves[name].worst)
        .spread(sizes)
        .values.reshape(-1, sizes[NOISE])
        for name, loading in loadings(block.normals, block.curves).items()
    ]
    stacked = np.stack(rows, axis=1)
    return np.asarray((stacked @ stacked.transpose(0, 2, 1)).transpose(1, 2, 0))
