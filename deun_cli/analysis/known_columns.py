"""What a file of draws says once some of its columns are known.

A column of a few values picks the rows that have the value. Of any other, no row has just that
value, so the nearest rows are taken, and each is moved along the regression of the other columns on
the known ones (Beaumont, Zhang and Balding, 2002). They are then a sample, with an error.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from deun_cli.errors import DeunError
from deun_cli.model.factor import Array, Innovation
from deun_cli.model.families.rows import Column, NearbyRows, RowNumber
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, lift, parts_of, variable
from deun_cli.model.network import Drawn, Network
from deun_cli.model.resolve.model import Model
from deun_cli.model.transforms import with_parts
from deun_cli.phrases import listing, quoted

_FEWEST_ROWS = 32
_RIDGE = 1e-9
_STRIDES = (1, 3, 1000)  # through the knots; the last leaves a straight line
_AGREEMENT = 3.0  # standard errors, within which the nearest rows agree with the regression
_OUTERMOST, _FURTHER = 3, 1.5  # rows at each end, and the factor on their distance
_ALONE = "To fix this column at any value and leave the others as they are, use --set."


def with_known_columns(model: Model, network: Network, known: Mapping[str, float]) -> Network:
    """The network in which some columns have these values, and the others follow them."""
    for owner in dict.fromkeys(model.columns[name] for name in known):
        draws, row = model.spec.data.draws[owner], Innovation.of(owner)
        names = {model.column(name): name for name in known if model.columns[name] == owner}
        values = {column: known[name] for column, name in names.items()}
        for column, name in names.items():
            _check_within(name, column, values[column], exactly=len(draws.columns) > 1)
        new: dict[Column, Expr] = {column: lift(x) for column, x in values.items()}
        if len(draws.columns) > 1:
            weights = _row_weights(draws.rows, values, listing(names.values()))
            kept = np.flatnonzero(weights)
            smooth = {column: x for column, x in values.items() if column.levels is None}
            rows = (NearbyRows if smooth else RowNumber)(weights[kept])
            others = {x: x.values[kept] for x in draws.columns.values() if x not in values}
            # A count stays whole.
            movable = tuple(x for x in others if x.levels is None and (x.values % 1).any())
            number = variable(row, 0.0, len(kept) - 1)
            new |= {x: call("apply", number, data=Column(xs, rows)) for x, xs in others.items()}
            if smooth and movable:
                moved = _moved(movable, smooth, kept, rows.chances)
                nearest = _mean_of_nearest(movable, smooth, kept, rows.chances)
                for column, xs, mean in zip(movable, moved, nearest, strict=True):
                    value = call("apply", number, data=Column(xs, rows))
                    doubts = Column(mean - xs @ rows.chances + _unseen_tails(xs, column), rows)
                    new[column] = call("estimate", value, call("apply", number, data=doubts))
            node = Drawn(rows, (NOTHING, lift(len(kept) - 1)))
            network = replace(network, drawn=network.drawn | {row: node})
        parts = (x for x in parts_of(*network.roots()) if isinstance(x.data, Column))
        network = with_parts(network, {x: new[x.data] for x in parts if x.data in new})
    return network.observing(dict.fromkeys(known))


def _check_within(name: str, column: Column, value: float, exactly: bool) -> None:
    (low, high), levels = column.bounds, column.levels
    if not low <= value <= high:
        fault = f"run from {low:.6g} to {high:.6g}"
    elif exactly and levels is not None and not np.isclose(levels, value, 1e-9, 0.0).any():
        fault = f"take only the values {listing((f'{x:.10g}' for x in levels), most=8)}"
    else:
        return
    raise DeunError(
        f"the draws of {quoted(name)} {fault}, so they say nothing of {value:g}\n{_ALONE}"
    )


def _row_weights(rows: RowNumber, values: Mapping[Column, float], names: str) -> Array:
    """Those of the rows that have the values, or that are nearest to them in rank. Others get 0."""
    matching, away, room = rows.chances > 0, np.zeros(len(rows)), 1.0
    for column, value in values.items():
        if column.levels is None:
            rank = float(column.rank_of(np.array(value)))
            away = np.maximum(away, np.abs(column.rank_of(column.values) - rank))
            room = min(room, rank, 1 - rank)
        else:
            matching &= np.isclose(column.values, value, rtol=1e-9, atol=0.0)
    count = sum(column.levels is None for column in values)
    if matching.sum() < (_FEWEST_ROWS + 1 if count else 1):
        some = "too few rows of the draws are near" if matching.any() else "no row of the draws has"
        raise DeunError(
            f"{some} these values of {names} together\n"
            "Give fewer of them, and fix the others with --set."
        )
    if not count:
        return np.where(matching, rows.chances, 0.0)
    # So many rows keep the bias below the noise. They lie evenly around a value near an end.
    ranked = np.sort(away[matching])
    reach = ranked[int(len(ranked) ** ((3 + count) / (4 + count)))]
    reach = max(min(reach, room if count == 1 else 1.0), ranked[_FEWEST_ROWS]) * (1 + 1e-6) + 1e-12
    return np.where(matching & (away < reach), rows.chances * (1 - (away / reach) ** 2), 0.0)


def _moved(
    columns: tuple[Column, ...], known: Mapping[Column, float], kept: Array, chances: Array
) -> Array:
    """Each column in some rows, as it would be if the known ones had their values there.

    Every step is the same for all the columns, so that shares which add up to 1 still do.
    """
    from deun_cli.analysis.splines import Basis

    blocks, coefficients = _regression(columns, tuple(known))
    features = [np.append(column.values[kept], x)[None] for column, x in known.items()]
    means = Basis(blocks, features).values(coefficients[None]).T
    residuals = np.array([column.values[kept] for column in columns]) - means[:, :-1]
    # The regression has seen all the rows, so it is trusted as far as these agree with it.
    misses = (residuals @ chances)[:, None]
    noise = np.sqrt((residuals - misses) ** 2 @ chances**2) + 1e-300
    trusted = 1 / max(1.0, float((np.abs(misses[:, 0]) / noise).max()) / _AGREEMENT)
    low, high = np.transpose([column.bounds for column in columns])[..., None]
    centres = np.clip(means[:, -1:] + (1 - trusted) * misses, low, high)
    away = residuals - misses
    # A row that would leave the range of some column is drawn in.
    with np.errstate(all="ignore"):
        room = np.where(away > 0, high - centres, low - centres) / away
    shares = np.where(np.abs(away) > 1e-9 * (high - low), room, 1.0).min(axis=0, initial=1.0)
    return np.asarray(np.clip(centres + shares * away, low, high))


def _unseen_tails(values: Array, column: Column) -> Array:
    """Shifts that take the outermost rows further out, where more rows might have reached."""
    order, middle = values.argsort(), np.median(values)
    count = min(_OUTERMOST, len(values) // _FEWEST_ROWS)
    outer, shifts = np.append(order[:count], order[-count:]), np.zeros(len(values))
    further = np.clip(middle + _FURTHER * (values[outer] - middle), *column.bounds)
    shifts[outer] = further - values[outer]
    return shifts


def _mean_of_nearest(
    columns: tuple[Column, ...], known: Mapping[Column, float], kept: Array, chances: Array
) -> Array:
    """Another estimate of each column's mean: from a plane through the nearest few of the rows.

    It is noisier, but follows what the regression smooths over. Their difference is an error.
    """
    away = np.transpose(
        [x.rank_of(x.values[kept]) - x.rank_of(np.array(at)) for x, at in known.items()]
    )
    near = np.argsort(np.abs(away).max(axis=1), kind="stable")[: max(_FEWEST_ROWS, len(kept) // 8)]
    offsets = [x.values[kept[near]] - at for x, at in known.items()]
    roots = np.sqrt(chances[near])[:, None]
    design = np.transpose([np.ones(len(near)), *(x / (np.abs(x).max() or 1.0) for x in offsets)])
    table = np.transpose([column.values[kept[near]] for column in columns])
    return np.asarray(np.linalg.lstsq(design * roots, table * roots)[0][0])


@lru_cache(maxsize=8)
def _regression(
    columns: tuple[Column, ...], known: tuple[Column, ...]
) -> tuple[list[dict[int, Array]], Array]:
    """The knots and the coefficients of the hat functions that predict best.

    They are judged by leaving each row out in turn.
    """
    from deun_cli.analysis.splines import Basis, blocks_for

    weights, table = known[0].rows.chances, np.transpose([column.values for column in columns])
    finest, fits = blocks_for([column.values for column in known], weights, fine=False), []
    for stride in _STRIDES:
        blocks = [
            {i: np.append(x[:-1:stride], x[-1]) for i, x in block.items()} for block in finest
        ]
        basis = Basis(blocks, [column.values[None] for column in known])
        inverse = np.linalg.pinv(basis.grams(weights[None])[0], _RIDGE, hermitian=True)
        coefficients = inverse @ (basis.hats.T @ (weights[:, None] * table))
        pairs = inverse[basis.columns[:, None], basis.columns] * basis.heights
        leverages = weights * (pairs.sum(axis=1) * basis.heights).sum(axis=0)
        residuals = (table - basis.hats @ coefficients) / np.maximum(1 - leverages, 1e-6)[:, None]
        loss = np.log(weights @ residuals**2 + 1e-20 * table.var(axis=0)).sum()
        fits.append((loss, blocks, coefficients))
    return min(fits, key=lambda fit: fit[0])[1:]
