"""`compare` in words and tables."""

from collections.abc import Sequence

from deun_cli.analysis.comparison import Comparison, Overall
from deun_cli.phrases import RULED_OUT, listing, quoted
from deun_cli.views.numbers import column_decimals, error_text, fixed, percent, with_unit
from deun_cli.views.terminal.evaluation import amounts_text
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say

_SHOWN_OPTIONS, _NAMED_DECISIONS = 20, 16


def decimals(result: Comparison) -> int:
    """Enough to show the least regret that is real."""
    cells = [x for scenario in result.scenarios for x in scenario.options]
    regrets = [x.regret for x in cells if x.regret and x.regret > x.error]
    error = max(x.error for x in cells)
    if result.objective:
        return min(column_decimals(regrets or [x.expected_utility or 0.0 for x in cells], error))
    return 3 if min(regrets, default=1.0) >= 0.001 else 5


def _are_best(options: tuple[str, ...]) -> str:
    return f"{listing(map(quoted, options))} {'tie for' if options[1:] else 'is'} best"


def findings(result: Comparison) -> list[str]:
    """Who prefers what, and the compromise."""
    camps: dict[tuple[str, ...], list[str]] = {}
    for scenario in result.scenarios:
        camps.setdefault(scenario.optimal, []).append(scenario.name)
    if len(camps) == 1 and len(result.scenarios) > 1:
        if result.policies:
            return ["One choice is best in every scenario."]
        return [f"{_are_best(*camps)} in every scenario."]
    sentences = [f"For {listing(names)}, {_are_best(best)}." for best, names in camps.items()]
    sentences = [] if result.policies else sentences
    if not result.compromise:
        return [
            *sentences,
            "Every option is ruled out in some scenario, so there is no compromise.",
        ]
    if len(result.scenarios) == 1:
        return sentences
    first = result.compromise[0]
    regrets = {
        s.name: x.regret or 0.0 for s in result.scenarios for x in s.options if x.option == first
    }
    loser = max(regrets, key=regrets.__getitem__)
    loss = fixed(regrets[loser], decimals(result))
    loss = with_unit(loss, result.objective.unit if result.objective else "")
    among = "Among the scenarios' own choices, the" if result.policies else "The"
    names = listing(map(quoted, result.compromise), "or")
    whose = "" if result.compromise[1:] else f", for {loser}"
    why = f"its greatest regret ({loss}{whose}) is the smallest"
    return [*sentences, f"{among} compromise is {names}: {why}."]


def shown_options(result: Comparison) -> list[int]:
    """The places of those with the least greatest regret, and of every scenario's best."""
    options = result.options
    regrets = [float("inf") if x.greatest_regret is None else x.greatest_regret for x in options]
    best = {scenario.optimal[0] for scenario in result.scenarios if scenario.optimal}
    order = sorted(range(len(options)), key=regrets.__getitem__)
    return [i for rank, i in enumerate(order) if rank < _SHOWN_OPTIONS or options[i].option in best]


def tables(result: Comparison) -> dict[str, tuple[list[str], list[list[str]]]]:
    """By title, the headers and the rows: of the values, and of the regrets."""
    places, names = decimals(result), [f"<>{scenario.name}" for scenario in result.scenarios]
    sign = result.objective.sign if result.objective else 1.0

    def text(value: float | None, factor: float = 1.0) -> str:
        return RULED_OUT if value is None else fixed(factor * value, places)

    values, regrets = [], []
    for i in shown_options(result):
        whole, cells = result.options[i], [scenario.options[i] for scenario in result.scenarios]
        values.append(
            [whole.option, *(text(x.expected_utility, sign) for x in cells), text(whole.mean, sign)]
        )
        regrets.append(
            [whole.option, *(text(x.regret) for x in cells), text(whole.greatest_regret)]
        )
    title = "Expected utility, from 0 (all worst) to 1 (all best)"
    if objective := result.objective:
        better = "higher" if sign > 0 else "lower"
        unit = f", in {objective.unit}" if objective.unit else ""
        title = f"Expected value{unit} ({better} is better)"
    return {
        title: (["Option", *names, ">Mean"], values),
        "Regret: how far an option falls short of the best in that scenario": (
            ["Option", *names, ">Greatest"],
            regrets,
        ),
    }


def _policy_text(option: Overall, others: Sequence[Overall]) -> str:
    """Its amounts, and its selection where the others do not all agree with it."""
    own = option.selection.items()
    apart = (f"{x} = {y}" for x, y in own if any(z.selection.get(x) != y for z in others))
    taken = listing(apart, most=_NAMED_DECISIONS)
    return "; ".join(filter(None, [taken, amounts_text(option.choices)]))


def notes(result: Comparison) -> list[str]:
    shares = {scenario.name: scenario.share for scenario in result.scenarios}
    sentences = ["The mean gives every scenario the same weight."]
    if len(set(shares.values())) > 1:
        each = listing(f"{name} {percent(share)}" for name, share in shares.items())
        sentences = [f"The mean weighs the scenarios by their shares: {each}."]
    if (more := len(result.options) - len(shown_options(result))) > 0:
        sentences.append(
            f"{more:,} more options have a greatest regret as large or larger; --json lists all."
        )
    if (error := max(x.error for x in result.options)) >= 10.0 ** -decimals(result) / 2:
        sentences.append(f"The figures are within about {error_text(error)}.")
    if result.later:
        sentences.append(f"Each scenario decides {listing(result.later, most=4)} in its own way.")
    if result.policies:
        sentences += [
            f"The choice that is {x.option} has {text}."
            for x in result.options
            if (text := _policy_text(x, result.options))
        ]
        sentences.append(
            "Only the scenarios' own best choices are compared, and one between them may have "
            "less regret. `deun evaluate --scenario NAME` shows each in full."
        )
    return sentences


def print_comparison(result: Comparison) -> None:
    say(result.model, "bold")
    for sentence in findings(result):
        say(sentence)
    for title, (headers, rows) in tables(result).items():
        say()
        say(title, "bold")
        show_table(headers, rows)
    for note in notes(result):
        say(note, "dim")
