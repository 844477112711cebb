"""Resolves the quantities that are formulas, or whose distributions are more than plain normals."""

import math
from collections.abc import Sequence
from typing import Any

from deun_cli.model.families.family import Family, Numbers
from deun_cli.model.families.totals import total_of
from deun_cli.model.formulas.expressions import Expr, lift, select, variable
from deun_cli.model.network import Drawn, Network
from deun_cli.model.placement import place_drawn, place_formula
from deun_cli.model.resolve.family_rows import read_rows, read_totals
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import row_index
from deun_cli.phrases import quoted


def resolve_formula(reader: Reader, name: str, rows: Sequence[Any], network: Network) -> None:
    put_formula(reader, reader.local(name), formula_of(reader, name, rows), network)


def formula_of(reader: Reader, name: str, rows: Sequence[Any]) -> Expr:
    path = ("nodes", name, "formula")
    read = [reader.formula(getattr(row, "is"), (*path, i, "is")) for i, row in enumerate(rows)]
    index = row_index(reader, rows, path, f"the formula of {quoted(name)}")
    return lift(math.nan) if index is None else select(index, read)


def put_formula(reader: Reader, name: str, value: Expr, network: Network) -> None:
    reader.values[name], reader.linked = value, True
    place_formula(network, name, value, name in reader.attributes)


def resolve_family(
    reader: Reader, name: str, key: str, rows: Sequence[Any], network: Network
) -> None:
    """Adds a node whose rows are of the family `key`, or are a total, to the network."""
    path = ("nodes", name, key)
    paths = [(*path, i) for i in range(len(rows))]
    if key == "total":
        distribution = read_totals(reader, rows, paths, network)
    else:
        distribution = read_rows(reader, key, rows, paths)
    width = len(distribution[1][0]) if distribution else 1
    index = row_index(reader, rows, path, f"the distribution of {quoted(name)}", width)
    if index is not None and distribution:
        family, read = distribution
        numbers = tuple(select(index, column) for column in zip(*read, strict=True))
        if key == "total":
            family, numbers = total_of(family, numbers[0], numbers[1:])
        put_drawn(reader, reader.local(name), family, numbers, network)


def put_drawn(
    reader: Reader, name: str, family: Family, numbers: Numbers, network: Network
) -> None:
    numbers, reader.linked = tuple(map(reader.settled, numbers)), True
    reader.values[name] = variable(name, *family.support(numbers))
    place_drawn(network, name, Drawn(family, numbers), name in reader.attributes)
