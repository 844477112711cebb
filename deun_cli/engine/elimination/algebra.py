"""Products and sums of potentials.

A potential is a factor. If it has the PAIR axis it holds a mass and that mass times a utility;
without it, a mass alone. Pairs multiply by the rule of multiplicative corners,

    (m, u) (m', u') = (m m', m u' + u m' + K u u'),

which is the rule of additive ones at K = 0 and does not cancel near it.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from deun_cli.model.factor import ONE, Axis, Factor, check_size, sizes_of

PAIR: Axis = ("pair", "")
_INNER_PAIR: Axis = ("inner pair", "")
# Below this many cells, broadcasting beats arranging a matrix product.
_SMALL = 1500


def pair(mass: Factor, utility: Factor) -> Factor:
    sizes = sizes_of([mass, utility])
    axes = tuple(sizes)
    values = np.empty((2, *sizes.values()))
    values[0], values[1] = mass.along(axes), utility.along(axes)
    return Factor((PAIR, *axes), values)


def unpair(potential: Factor) -> tuple[Factor, Factor]:
    if PAIR not in potential.axes:
        return potential, potential * 0.0
    return potential.at({PAIR: 0}), potential.at({PAIR: 1})


def multiply(left: Factor, right: Factor, interaction: Factor | None) -> Factor:
    """The product of two potentials, either of which may be a pair of mass and utility."""
    both = PAIR in left.axes and PAIR in right.axes
    sizes = sizes_of([left, right, interaction] if both and interaction else [left, right])
    paired = sizes.pop(PAIR, None)
    check_size(sizes)
    axes = (PAIR, *sizes) if paired else tuple(sizes)
    a, b = left.along(axes), right.along(axes)
    if not both:
        return Factor(axes, a * b)
    if a.size < b.size:
        a, b = b, a
    values = np.empty((2, *sizes.values()))
    np.multiply(a[0], b, out=values)
    values[1] += a[1] * (b[0] + interaction.along(axes[1:]) * b[1] if interaction else b[0])
    return Factor(axes, values)


def product(potentials: Sequence[Factor], interaction: Factor | None = None) -> Factor:
    """The product of some potentials, from the smallest up."""
    if len(potentials) > 2:
        potentials = sorted(potentials, key=lambda potential: potential.values.size)
    result = potentials[0] if potentials else ONE
    for potential in potentials[1:]:
        result = multiply(result, potential, interaction)
    return result


def absorb(potentials: Sequence[Factor], axis: Axis, interaction: Factor | None = None) -> Factor:
    """The product summed over one axis: the absorption of Theorem 2."""
    *others, largest = sorted(potentials, key=lambda potential: potential.values.size)
    if not others:
        return largest.sum(axis)
    rest = product(others, interaction)
    # A potential may turn out to be constant along an axis that was planned for it.
    shared = axis in rest.axes and axis in largest.axes
    if not shared or rest.values.size * largest.values.size < _SMALL:
        return multiply(rest, largest, interaction).sum(axis)
    if PAIR not in rest.axes or PAIR not in largest.axes:
        return _contract(rest, largest, (axis,))
    # Multiplying by a pair is a 2 by 2 matrix.
    mass, utility = unpair(rest)
    diagonal = mass + utility * interaction if interaction else mass
    sizes = diagonal.sizes
    axes = tuple(sizes)
    matrix = np.zeros((2, 2, *sizes.values()))
    matrix[0, 0], matrix[1, 0], matrix[1, 1] = (
        mass.along(axes),
        utility.along(axes),
        diagonal.values,
    )
    renamed = tuple([_INNER_PAIR if a == PAIR else a for a in largest.axes])
    return _contract(
        Factor((PAIR, _INNER_PAIR, *axes), matrix),
        Factor(renamed, largest.values),
        (_INNER_PAIR, axis),
    )


def _contract(left: Factor, right: Factor, summed: tuple[Axis, ...]) -> Factor:
    """Sum a product over shared axes without building the product."""
    sizes = sizes_of([left, right])
    batch = [a for a in left.axes if a in right.axes and a not in summed]
    rows = [a for a in left.axes if a not in right.axes]
    columns = [a for a in right.axes if a not in left.axes]
    b, r, s, c = (prod([sizes[a] for a in group]) for group in (batch, rows, summed, columns))
    axes = (*batch, *rows, *columns)
    if b > 64 and (r * s * c < 64 or (b > 1000 and min(r, c) <= 4 and s <= 32)):
        # Many tiny matrices: it is quicker to keep them innermost than to multiply each.
        first = left.along((*rows, *summed, *batch)).reshape(r, s, b)
        second = right.along((*summed, *columns, *batch)).reshape(s, c, b)
        first, second = (x if x.strides[-1] == x.itemsize else x.copy() for x in (first, second))
        axes = (*rows, *columns, *batch)
        total = np.einsum("rsb,scb->rcb", first, second)
        return Factor(axes, total.reshape([sizes[a] for a in axes]))
    first = left.along((*batch, *rows, *summed)).reshape(b, r, s)
    second = right.along((*batch, *summed, *columns)).reshape(b, s, c)
    return Factor(axes, (first @ second).reshape([sizes[a] for a in axes]))
