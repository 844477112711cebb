"""Reads the rows of a distribution as a family and its own numbers, from any of its forms."""

import math
from collections.abc import Sequence
from typing import Any

from deun_cli.model.families import FAMILIES
from deun_cli.model.families.counts import whole_number
from deun_cli.model.families.cuts import cut_off
from deun_cli.model.families.family import CUTS, Family, Need, Numbers
from deun_cli.model.families.quantiles import share_key, through
from deun_cli.model.formulas.algebra import is_whole
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, call, lift
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Network
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.scope import entries_of
from deun_cli.model.spec.classes import TotalRow
from deun_cli.phrases import excerpt, listing, quoted


def read_rows(
    reader: Reader, key: str, rows: Sequence[Any], paths: Sequence[Path]
) -> tuple[Family, list[Numbers]] | None:
    """The one family of some rows, and the numbers of each. None if any is at fault."""
    family: Family | None = FAMILIES[key]
    if key == "quantiles":
        family = _through_quantiles(reader, rows, paths)
    elif FAMILIES[key].optional == CUTS and any((x.min, x.max) != (None, None) for x in rows):
        family = cut_off(FAMILIES[key])
    if family is None:
        return None
    read = [_row_numbers(reader, family, *entry) for entry in zip(rows, paths, strict=True)]
    sound = [numbers for numbers in read if numbers]
    return (family, sound) if len(sound) == len(rows) else None


def _through_quantiles(reader: Reader, rows: Sequence[Any], paths: Sequence[Path]) -> Family | None:
    kinds, faults = [], len(reader.problems)
    for row, path in zip(rows, paths, strict=True):
        shares = {key: parse_number(key) or 0.0 for key in row.model_extra}
        for key in (key for key, share in shares.items() if not 1e-9 < share < 1 - 1e-9):
            advice = "Write one such as 10%. The other keys are `min` and `max`."
            message = f"{quoted(key)} is not a percentile between 0% and 100%"
            reader.fail((*path, key), message, advice, True)
        if len(reader.problems) == faults and not 3 <= len(shares) == len({*shares.values()}):
            advice = "Give each once, as in {10%: 10, 50%: 20, 90%: 60}."
            reader.fail(path, "`quantiles` needs three or more different percentiles", advice)
        ends = tuple(end for end in CUTS if getattr(row, end) is not None)
        kinds.append((tuple(sorted(shares.values())), ends))
        if kinds[-1] != kinds[0]:
            message = "this row does not have the same keys as the first"
            advice = "Give every row the same keys."
            reader.fail(path, message, advice)
    return through(*kinds[0]) if len(reader.problems) == faults else None


def read_totals(
    reader: Reader, rows: Sequence[TotalRow], paths: Sequence[Path], network: Network
) -> tuple[Family, list[Numbers]] | None:
    """The family of each draw and, for each row, the count and that family's numbers."""
    keys = {key for row in rows for key in row.each.families()}
    for row, path in zip(rows, paths, strict=True):
        if len(keys) > 1 or len(families := row.each.families()) != 1:
            advice = "Write one such as {lognormal: {mean: 5, sd: 2}}, the same in every row."
            reader.fail((*path, "each"), "`each` needs exactly one distribution", advice)
            return None
        if any(each.when for each in families.values()):
            reader.fail((*path, "each"), "`each` cannot have a `when`", "Put it beside `count`.")
    (key,) = keys
    if key == "betabinomial":
        advice = "If the draws share one chance, write one betabinomial with all their trials."
        reader.fail((*paths[0], "each"), "a total of betabinomials is not supported", advice)
        return None
    eaches = [getattr(row.each, key) for row in rows]
    draws = read_rows(reader, key, eaches, [(*path, "each", key) for path in paths])
    counts = []
    for row, path in zip(rows, paths, strict=True):
        count = reader.formula(row.count, (*path, "count"))
        need = _need(reader, {"count": row.count}, path)
        # Rounding would hide that the mean is linear in the count.
        known = math.isnan(count.number or 0.0) or is_whole(count, network.is_count)
        counts.append(need("count", count) if known else whole_number("count", count, need))
    if draws is None or not all(reader.holds(count, False) for count in counts):
        return None
    return draws[0], [(count, *each) for count, each in zip(counts, draws[1], strict=True)]


def _need(reader: Reader, written: dict[str, Any], path: Path) -> Need:
    def need(
        key: str,
        value: Expr,
        advice: str = "",
        *,
        high: float = math.inf,
        strict: bool = False,
        divides: bool = False,
        fault: str = "",
    ) -> Expr:
        key = "variance" if key == "sd" and "variance" in written else key
        must = "be above 0" if strict else "be 0 or more"
        wrong = "0 or less" if strict else "negative"
        if high < math.inf:
            must, wrong = (
                "lie strictly between 0 and 1" if strict else "lie between 0 and 1",
                "not between 0 and 1",
            )
        text = written.get(key)
        source = "" if reader.is_fixed(text) else f", {excerpt(str(text))},"
        stated = f"in {reader.owner(path)}, {fault or f'`{key}`{source} is {wrong}'}"
        requirement = Domain(
            stated,
            advice or f"It must {must}.",
            (*path, key),
            low=0.0,
            high=high,
            strict=strict,
            stand_in=math.inf if divides else None,
            shows_value=not fault,
        )
        return call("hold", value, data=requirement)

    return need


def _row_numbers(reader: Reader, family: Family, row: Any, path: Path) -> Numbers | None:
    """The family's own numbers, from whichever form the row is in."""
    faults, written = len(reader.problems), entries_of(row)
    need, given = _need(reader, written, path), _given(reader, family, written, path)
    if given is None or len(reader.problems) > faults:
        return None
    if "variance" in given:
        given["sd"] = call("sqrt", need("variance", given["variance"]))
    elif "sd" in given:
        given["sd"] = need("sd", given["sd"])
    if "low" in given:
        gap = given["high"] - given["low"]
        held = need("interval", gap, "Write [low, high].", fault="this interval runs backwards")
        given["high"] = given["low"] + held if held.op == "hold" else given["high"]
    if not all(reader.holds(value, False) for value in given.values()):
        return None
    if any(math.isnan(value.number or 0.0) for value in given.values()):
        return None
    numbers = family.numbers(given, need)
    return numbers if all(reader.holds(number, False) for number in numbers) else None


def _given(
    reader: Reader, family: Family, written: dict[str, Any], path: Path
) -> dict[str, Expr] | None:
    alike = {"variance": "sd", "intercept": "mean", "coefficients": "mean"}
    shares = {key: share_key(share) for key in written if (share := parse_number(key))}
    beside = ("when", "coverage", *family.optional)
    keys = [shares.get(key, key) for key in written if key not in beside]
    twice = {"sd", "variance"} <= set(keys) or (
        "mean" in keys and {"intercept", "coefficients"} & set(keys)
    )
    if twice or {alike.get(key, key) for key in keys} not in map(set, family.forms):
        forms = listing((f"{{{', '.join(form)}}}" for form in family.forms), "or")
        has = listing(f"`{key}`" for key in keys)
        message = f"the {family.name} of {reader.owner(path)} cannot be defined by {has}"
        if not keys:
            message = f"the {family.name} of {reader.owner(path)} has no numbers"
        reader.fail(path, message, f"Write {forms}.")
        return None
    lists = ("when", "coverage", "interval", "coefficients")
    given = {
        shares.get(key, key): reader.formula(value, (*path, key))
        for key, value in written.items()
        if key not in lists
    }
    if "interval" in written:
        return given | _interval(reader, written, path)
    if "coverage" in written:
        reader.fail((*path, "coverage"), "`coverage` needs an `interval`", "Remove it.", True)
    if "intercept" in written or "coefficients" in written:
        slopes = written.get("coefficients", {}).items()
        terms = (_term(reader, parent, b, (*path, "coefficients", parent)) for parent, b in slopes)
        given["mean"] = add(given.pop("intercept", NOTHING), *terms)
    return given


def _interval(reader: Reader, written: dict[str, Any], path: Path) -> dict[str, Expr]:
    ends = [
        reader.formula(end, (*path, "interval", i)) for i, end in enumerate(written["interval"])
    ]
    score = reader.interval_score(written["interval"], written.get("coverage"), path)
    if math.isnan(score):
        return {"score": lift(score)}
    return {"low": ends[0], "high": ends[1], "score": lift(score)}


def _term(reader: Reader, parent: str, slope: object, path: Path) -> Expr:
    name = reader.scope.condition(parent)[0]
    if name in reader.domains:
        advice = "Give a row for each of its values, with `when`."
        message = f"{quoted(parent)} has states or options, so it cannot have a coefficient"
        reader.fail(path, message, advice, at_key=True)
    elif name not in reader.spec.nodes and name not in reader.spec.decisions:
        others = (other for other in reader.spec.nodes if other != path[1])
        reader.unknown(path, parent, "a node", others, at_key=True)
    elif (value := reader.conditioned(parent, path)) and not isinstance(value, Discrete):
        return reader.formula(slope, path) * value
    return lift(math.nan)
