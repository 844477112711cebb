"""Checks that span several parts of a model."""

import re
from collections import Counter

from deun_cli.model.formulas.expressions import postorder
from deun_cli.model.network import Network
from deun_cli.model.resolve.reader import Reader
from deun_cli.phrases import listing, quoted

_WEIGHT_COLUMN = re.compile(r"\.?weights?", re.IGNORECASE)


def check_names(reader: Reader) -> None:
    """Decisions and nodes have different names, and each lists its options or states once."""
    spec = reader.spec
    for name in spec.decisions.keys() & spec.nodes.keys():
        message = f"{quoted(name)} is both a decision and a node"
        reader.fail(("nodes", name), message, "Rename one.", at_key=True)
    lists = [
        (("decisions", n, "options"), d.options)
        for n, d in spec.decisions.items()
        if d.options is not None
    ]
    lists += [
        (("nodes", n, "states"), x.states) for n, x in spec.nodes.items() if x.states is not None
    ]
    for path, names in lists:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if not names or "" in names:
            message = f"the {path[2]} of {quoted(path[1])} need names"
            reader.fail(path, message, "List them, as in [a, b].")
        elif repeated:
            message = f"{quoted(path[1])} lists {listing(repeated)} twice"
            reader.fail(path, message, "List each once.")


def check_means(reader: Reader, network: Network) -> None:
    """A mean() is taken under fixed options, so no decision behind it may follow a rule."""
    means = network.means()
    knowledge = network.knowledge() if means else {}
    for mean in means:
        for name in (name for name in network.order([mean]) if name in network.decisions):
            seen = [other for other in knowledge[name] if other not in network.decisions]
            if seen or network.repeating(name):
                why = f"observes {listing(seen, most=3)}" if seen else "is taken in every period"
                message = f"mean() cannot depend on {name}, because that decision {why}"
                advice = (
                    "List whole strategies as the options of one decision that observes nothing."
                )
                reader.fail(mean.data.path, message, advice, offset=mean.data.offset)
                break


def check_weight_columns(reader: Reader) -> None:
    """An unused column of draws that is called weight may be meant to weight the rows."""
    for name, draws in reader.spec.data.draws.items():
        if reader.spec.parameters[name].weight:
            continue
        for column in filter(_WEIGHT_COLUMN.fullmatch, [*draws.columns, *draws.faults]):
            if f"{name}.{column}" not in reader.used:
                reader.fail(
                    ("parameters", name, "draws"),
                    f"nothing uses the column {quoted(column)} of {quoted(name)}",
                    f"If it weights the rows, add `weight: {column}` beside `draws`. If all "
                    "rows count alike, add `weight: none`.",
                )


def warn_of_unused(reader: Reader) -> None:
    """A parameter is used if a node or the preferences use it, or a parameter that is used."""
    owners = reader.scope.owners
    users: dict[str, list[str]] = {}
    for name, paths in reader.used.items():
        for section, *rest in paths:
            user = {"parameters": "{}", "tables": "{}()"}.get(str(section), "").format(*rest)
            users.setdefault(user, []).append(owners.get(name, name))
    for tie in reader.spec.correlations or ():
        for name in tie.between:
            users.setdefault(name, []).extend(tie.between)
    used = set(postorder([""], lambda user: users.get(user, ())))
    used.add(reader.spec.weights_name)
    if unused := [name for name in reader.spec.parameters if name not in used]:
        reader.warn(
            "unused_parameter",
            f"Nothing in the model uses {listing(unused)}, so no result depends on "
            f"{'them' if unused[1:] else 'it'}. Was a number typed in its place?",
        )
