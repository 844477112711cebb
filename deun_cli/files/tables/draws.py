"""Reads draws as samplers save them: which rows are draws, what each weighs, and their names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from deun_cli.errors import FileError, ModelError
from deun_cli.files.tables.cell_values import Mark, complete_numbers
from deun_cli.files.tables.csv_rows import Cells
from deun_cli.files.text import fault
from deun_cli.model.factor import Array
from deun_cli.phrases import folded, quoted

# What R's packages add beside the draws, and what a saved row number is called when read back.
_BOOKKEEPING = (".chain", ".iteration", ".draw")
_ROW_NUMBERS = ("X", "...1", "Unnamed: 0", "index")
_LOG_WEIGHT = re.compile(r"\.?log[ _.]?weights?", re.IGNORECASE)
_MINUS_INFINITY = re.compile(r" *[-\u2212]\.?inf(?:inity)? *", re.IGNORECASE)
_FLAGS = {"0": False, "0.0": False, "false": False, "1": True, "1.0": True, "true": True}
_DRAW_NUMBERS = {"draw", "iteration", "iter", "sample"}
_PARAMETER_TITLES = {"parameter", "parameters", "param", "variable", "name", "term", "key"}
# As in ('posterior', 'theta[0]', 0), which has its group only if there are several.
_ARVIZ_TUPLE = re.compile(r"\((?:'\w+', (?='))?'([^']+)'[,)]")


@dataclass(frozen=True)
class Draws:
    """The draws in one file, by the names that formulas use, as theta.1 for theta[1].

    `faults` are of the columns that cannot be read, and `reserved` says what some other names are.
    """

    columns: dict[str, Array]
    weights: Array | None
    weight: str | None  # the title of their column
    are_logs: bool
    faults: dict[str, FileError]
    reserved: dict[str, FileError]


def read_draws(cells: Cells, weight: str | None, decimal: Mark | None) -> Draws | None:
    """The draws in a file, or None if no row is one. `weight` is the title of their weights."""
    _check_layout(cells)
    titles = [x for x in cells.columns if x and not x.endswith("__") and x not in _BOOKKEEPING]
    if titles and titles[0] in _ROW_NUMBERS and _counts_up(cells.column(titles[0])):
        del titles[0]
    are_logs = bool(weight and _LOG_WEIGHT.fullmatch(weight))
    skipped, reserved = _variational_means(cells), {}
    for title in titles:
        if folded(title) == "warmup" and (flags := _flags(cells.column(title))) is not None:
            skipped |= flags
            reserved[title] = "this column flags the warm-up\nIf it is a parameter, rename it."
        elif title == weight:
            reserved[title] = "this column weights the rows\nIf it does not, write `weight: none`."
    if weight and are_logs:
        skipped |= [bool(_MINUS_INFINITY.fullmatch(cell)) for cell in cells.column(weight)]
    if skipped.all():
        return None
    cells = cells.only(~skipped) if skipped.any() else cells
    tuples = {title: match[1] for title in titles if (match := _ARVIZ_TUPLE.match(title))}
    wanted = [x for x in titles if x not in tuples and (x == weight or x not in reserved)]
    numbers, faults = complete_numbers(cells, wanted, decimal)
    if weight in faults:
        raise ModelError([faults[weight]])
    weights = numbers.pop(weight) if weight else None
    if weight and weights is not None and not are_logs and (negative := weights < 0).any():
        message = "this weight is negative\nIf the column holds logs, call it log_weight."
        raise ModelError([cells.row_error(weight, int(negative.argmax()), message)])
    others = {x: cells.error(cells.header_line, x, message) for x, message in reserved.items()}
    for title, name in tuples.items():
        faults[name] = others[name.partition("[")[0]] = _tuple_fault(cells, title)
    return Draws(
        {_dotted(title): values for title, values in numbers.items()},
        weights,
        weight,
        are_logs,
        {_dotted(title): error for title, error in faults.items()},
        others,
    )


def log_weight_title(cells: Cells) -> str | None:
    """The title of the column of log weights, as R's posterior and others name it."""
    return min(filter(_LOG_WEIGHT.fullmatch, cells.columns), default=None)


def row_weights(files: Sequence[Draws]) -> Array | None:
    """The weights of all the files' rows. Logs get one shift, so the files keep one scale."""
    if not (columns := [draws.weights for draws in files if draws.weights is not None]):
        return None
    weights = np.concatenate(columns)
    return np.exp(weights - weights.max()) if files[0].are_logs else weights


def _dotted(title: str) -> str:
    return re.sub(r"[\[,] ?", ".", title[:-1]) if title.endswith("]") else title


def _counts_up(column: list[str]) -> bool:
    first = column[0].strip()
    return first.isdecimal() and all(
        cell.strip() == str(number) for cell, number in zip(column, count(int(first)))
    )


def _flags(column: list[str]) -> Array | None:
    """A column as booleans, or None unless every cell is true or false."""
    flags = [_FLAGS.get(cell.strip().lower()) for cell in column]
    return None if None in flags else np.array(flags)


def _variational_means(cells: Cells) -> Array:
    """Marks the rows that hold the means of Stan's ADVI, which it gives log densities of 0."""
    densities = ("log_p__", "log_g__")
    if not all(title in cells.columns for title in densities):
        return np.zeros(len(cells.lines), dtype=bool)
    rows = zip(*map(cells.column, densities), strict=True)
    return np.array([not "".join(row).strip("0., ") for row in rows])


def _tuple_fault(cells: Cells, title: str) -> FileError:
    message = (
        "ArviZ has named this column by a tuple\nExport the draws with "
        'idata.to_dataframe(groups="posterior", include_coords=False).to_csv("draws.csv").'
    )
    return cells.error(cells.header_line, title, message)


def _check_layout(cells: Cells) -> None:
    """A file must have a row for each draw, and a named column for each parameter."""
    if _is_coda(cells):
        message = (
            "this looks like a CODA file, which has a row for each draw and parameter\n"
            "Give each parameter a named column. In R: "
            'write.csv(coda::read.coda("CODAchain1.txt", "CODAindex.txt"), "draws.csv").'
        )
        raise fault(cells.file, message, cells.header_line)
    if not cells.named:
        message = "no row near the top names the columns\nAdd one, such as effect,cost."
        raise fault(cells.file, message)
    if title := _parameter_column(cells) or _crossed_column(cells):
        message = (
            f"this file is in long form, with a row for each draw and {quoted(title)}\n"
            "Export it in wide form, with a column for each parameter: tidyr::pivot_wider() in R, "
            "DataFrame.pivot() in pandas, or in ArviZ "
            'idata.to_dataframe(groups="posterior", include_coords=False). '
            f"If every row is a draw of the same parameters, delete the column {quoted(title)}."
        )
        raise ModelError([cells.error(cells.header_line, title, message)])


def _is_coda(cells: Cells) -> bool:
    """A chain has rows of iteration and value; an index has rows of name, first and last line."""
    if not cells.delimiter.isspace() and len(cells.header) > 1:
        return False
    if cells.named:
        return bool(re.fullmatch(r"\S+ +1 +\d+", " ".join(cells.header)))
    return len(cells.header) == 2 and all(x.strip().isdecimal() for x in cells.column("1"))


def _key(title: str) -> str:
    return folded(title).lstrip(".")


def _parameter_column(cells: Cells) -> str | None:
    """The title of a column that says which parameter each row's `value` is of."""
    keys = {title: _key(title) for title in cells.columns}
    for title in (title for title, key in keys.items() if key in _PARAMETER_TITLES):
        if "value" in keys.values() and 2 <= len({*cells.column(title)}) <= len(cells.lines) / 2:
            return title
    return None


def _crossed_column(cells: Cells) -> str | None:
    """The title of a column of labels, if every numbered draw has a row with each of them."""
    numbering = [title for title in cells.columns if _key(title) in _DRAW_NUMBERS]
    chains = [title for title in cells.columns if _key(title) == "chain"]
    draws = list(zip(*map(cells.column, numbering + chains), strict=True))
    if not numbering or 2 * (distinct := len({*draws})) > len(draws):
        return None
    for title in cells.columns:
        labels = cells.column(title)
        # Numbers may be those of the chains, unless another column has these.
        if title and (chains or ".draw" in numbering or labels[0][:1].isalpha()):
            kinds = len({*labels})
            if kinds > 1 and len({*zip(draws, labels, strict=True)}) == distinct * kinds:
                return title
    return None
