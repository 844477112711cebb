"""Resolves parameters that move together: correlated scores, a multinormal, and draws."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from deun_cli.model.factor import ONE, ZERO, Array, Innovation
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, call, lift, variable
from deun_cli.model.network import Drawn, Network, Normal
from deun_cli.model.problems import Path
from deun_cli.model.resolve.quantities import put_formula
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import Multinormal
from deun_cli.phrases import counted, listing, quoted

_NO_VARIANCE = 1e-10
# The two halves of a covariance may differ by so much of a correlation, as rounding leaves them.
_LOPSIDED = 1e-3


def at_odds(names: list[str], correlations: Array) -> list[str]:
    """The names whose correlations cannot all hold at once."""
    sizes, directions = np.linalg.eigh(correlations)
    if not names or sizes[0] >= -_NO_VARIANCE:
        return []
    return [name for name, x in zip(names, directions[:, 0], strict=True) if abs(x) > 1e-6]


def tied_scores(
    reader: Reader,
    network: Network,
    names: list[str],
    correlations: Array,
    score_of: Callable[[str, Expr], Expr],
) -> dict[str, Expr]:
    """Each parameter's normal score, as a sum of independent standard normals.

    One that is learnt takes the score of its value, and the others follow it.
    """
    order = sorted(range(len(names)), key=lambda i: names[i] not in reader.learnt)
    names, matrix = [names[i] for i in order], correlations[np.ix_(order, order)]
    scores: dict[str, list[Expr]] = {name: [] for name in names}
    for j, (name, ties) in enumerate(zip(names, matrix, strict=True)):
        if name in reader.parameters and name not in reader.learnt:
            _warn_of_cut(reader, name, (x for x, rho in zip(names, ties, strict=True) if rho))
        elif matrix[j, j] > _NO_VARIANCE:
            column = matrix[:, j] / math.sqrt(matrix[j, j])
            matrix = matrix - np.outer(column, column)
            if name in reader.learnt:
                score = score_of(name, reader.fixed_value(name))
                innovation = (score - add(*scores[name])) / float(column[j])
            else:
                network.normals[Innovation.of(name)] = Normal(ZERO, {}, ONE)
                innovation = variable(Innovation.of(name))
            for other, weight in zip(names[j:], column[j:].tolist(), strict=True):
                scores[other].append(innovation * weight)
    return {name: add(*parts) for name, parts in scores.items()}


def _warn_of_cut(reader: Reader, name: str, others: Iterable[str]) -> None:
    if tied := listing((x for x in others if x not in reader.parameters), most=4):
        message = f"--set fixes {name} alone, and ignores its correlation with {tied}."
        reader.warn(
            "correlation_cut", f"{message} To take the correlation into account, use --given."
        )


def resolve_multinormal(reader: Reader, name: str, written: Multinormal, network: Network) -> None:
    """Adds each part of a multinormal as a sum of independent standard normals."""
    path, names = ("parameters", name, "multinormal"), reader.scope.parts(name)
    means = [reader.formula(mean, (*path, "mean", key)) for key, mean in written.mean.items()]
    where = (*path, "covariance")
    if isinstance(written.covariance, str) and written.covariance:
        matrix = reader.spec.data.covariances.get(name)
    else:
        matrix = _written_matrix(reader, written.covariance, len(names), where)
    if (
        matrix is None
        or (standardised := _standardised(reader, [*written.mean], matrix, where)) is None
    ):
        return
    sds, correlations = standardised
    moments = dict(zip(names, zip(means, sds.tolist(), strict=True), strict=True))

    def score_of(part: str, value: Expr) -> Expr:
        mean, sd = moments[part]
        return (value - mean) / sd if sd else NOTHING

    scores = tied_scores(reader, network, names, correlations, score_of)
    for part, (mean, sd) in moments.items():
        if part not in reader.parameters:
            put_formula(reader, part, mean + scores[part] * sd, network)


def _written_matrix(reader: Reader, rows: object, size: int, path: Path) -> Array | None:
    """With NaN for the entries that a triangle leaves out."""
    listed = (
        [row if isinstance(row, list) else [row] for row in rows] if isinstance(rows, list) else []
    )
    lengths, rising = [len(row) for row in listed], list(range(1, size + 1))
    if not size or lengths not in ([size] * size, rising, rising[::-1]):
        message = f"`mean` has {counted(size, 'part')}, and `covariance` needs a row for each"
        advice = "Write the full matrix, its lower triangle as in [[4], [1, 9]], or a file's name."
        reader.fail(path, message, advice)
        return None
    matrix, faults = np.full((size, size), np.nan), len(reader.problems)
    for i, row in enumerate(listed):
        first = i if lengths == rising[::-1] else 0
        for j, entry in enumerate(row):
            matrix[i, first + j] = reader.number(entry, (*path, i, j))
    return matrix if len(reader.problems) == faults else None


def _standardised(
    reader: Reader, keys: list[str], matrix: Array, path: Path
) -> tuple[Array, Array] | None:
    """The sds and the correlations of a covariance matrix."""
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    sds = np.sqrt(np.fmax(np.diag(matrix), 0.0))
    scaled = matrix / np.maximum(np.outer(sds, sds), 1e-300)
    wrongs = {
        "is missing": np.isnan(matrix),
        "is negative": np.diag(np.diag(matrix) < 0),
        "differs on the two sides of the diagonal": np.abs(scaled - scaled.T) > _LOPSIDED,
        "is larger than their variances allow": np.abs(scaled) > 1 + _NO_VARIANCE,
    }
    advice = "The diagonal has variances, not sds, and the rest has covariances, not correlations."
    for fault, wrong in wrongs.items():
        for i, j in np.argwhere(wrong)[:1]:
            what = "variance of" if i == j else f"covariance of {quoted(keys[i])} and"
            mend = "Make them equal, or leave one side out." if "sides" in fault else advice
            mend = "Fill it in." if fault == "is missing" else mend
            reader.fail(path, f"the {what} {quoted(keys[j])} {fault}", mend)
            return None
    scaled = (scaled + scaled.T) / 2
    np.fill_diagonal(scaled, 1.0)
    if involved := at_odds(keys, scaled):
        message = f"the covariances of {listing(involved)} cannot all hold at once"
        reader.fail(path, message, "Check their signs and their order, or give them more digits.")
        return None
    return sds, scaled


def resolve_draws(reader: Reader, name: str, network: Network) -> None:
    """Each column is a function of one row."""
    if (draws := reader.spec.data.draws.get(name)) is None:
        return
    names = dict(zip(draws.columns, reader.scope.parts(name), strict=True))
    last = len(draws.rows) - 1
    row = variable(Innovation.of(name), 0.0, last)
    network.drawn[Innovation.of(name)] = Drawn(draws.rows, (NOTHING, lift(last)))
    for key, column in draws.columns.items():
        if names[key] in reader.parameters:
            _warn_of_cut(reader, names[key], names.values())
        else:
            put_formula(reader, names[key], call("apply", row, data=column), network)
