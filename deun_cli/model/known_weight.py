"""The means of some open weights, once one of them is known."""

from collections.abc import Mapping, Sequence

import numpy as np

from deun_cli.model.factor import Array

_CELLS = 2**12


def ranked_given(groups: Sequence[Sequence[str]], name: str, x: Array) -> dict[str, Array]:
    """The others' means, up to a factor, at some values of one weight in a ranking.

    A sorted weight is a weighted sum of a flat Dirichlet's parts, so its density is the B-spline
    with those weights for knots (Curry and Schoenberg). Weighting it by one part doubles that knot.
    """
    from scipy.interpolate import BSpline

    def density(knots: Array) -> Array:
        spline = BSpline.basis_element(np.sort(knots), extrapolate=False)
        return np.asarray(np.nan_to_num(spline(x)) / np.ptp(knots))

    count, ends = sum(map(len, groups)), np.cumsum([0, *map(len, groups)]).tolist()
    ranks = {member: range(*ends[i : i + 2]) for i, group in enumerate(groups) for member in group}
    sorting = np.triu(np.ones((count, count))) / np.arange(1, count + 1)
    means = {other: np.zeros(len(x)) for other in ranks if other != name}
    for rank in ranks[name]:
        knots = sorting[rank]
        by_rank = sorting @ [density(np.append(knots, knot)) for knot in knots]
        for other, mean in means.items():
            mean += by_rank[[r for r in ranks[other] if r != rank]].mean(axis=0)
    return means


def swings_given(spans: Mapping[str, tuple[float, float]], name: str, x: Array) -> dict[str, Array]:
    """The others' means, up to a factor, at some values of one share of uniform swings.

    The share is x where a weighted sum of the swings is 0, so each goes as its swing does there.
    """
    lows, highs = np.transpose([*spans.values()])
    is_known = np.array([other == name for other in spans])
    means = np.transpose([_on_plane(is_known - share, lows, highs) for share in x.tolist()])
    return {other: mean for other, mean in zip(spans, means, strict=True) if other != name}


def _on_plane(slopes: Array, lows: Array, highs: Array) -> Array:
    """The means of independent uniforms, where the sum of each times its slope is 0.

    The widest term makes up for the others, whose sum is convolved on a fine lattice.
    """
    widths = np.abs(slopes) * (highs - lows)
    widest, means = int(widths.argmax()), (lows + highs) / 2
    others = np.setdiff1d(np.flatnonzero(widths), [widest])
    if step := widths[others].sum() / (_CELLS - 2 * len(others) - 2):
        places = np.fft.fftfreq(_CELLS, 1 / (_CELLS * step))

        def covered(width: Array, at: Array) -> Array:
            """The share of each cell that lies in an interval round 0."""
            return np.asarray(np.clip((width / 2 - np.abs(at)) / step + 0.5, 0, 1))

        masses = covered(widths[others, None], places)
        masses /= masses.sum(axis=1, keepdims=True)
        plain, ones = np.fft.rfft(masses), np.ones((1, _CELLS // 2 + 1))
        before = np.cumprod(np.vstack([ones, plain]), axis=0)
        after = np.cumprod(np.vstack([ones, plain[:0:-1]]), axis=0)[::-1]
        weighted = before[:-1] * after * np.fft.rfft(masses * places)
        window = covered(widths[widest], places + (slopes * means).sum())
        chance, *moments = np.fft.irfft(np.vstack([before[-1], weighted])) @ window
        if chance > 1e-12:
            means[others] += np.array(moments) / chance / slopes[others]
    if widths[widest]:
        means[widest] -= (slopes * means).sum() / slopes[widest]
    return np.asarray(np.clip(means, lows, highs))
