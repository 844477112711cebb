import shlex
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

import click

from deun_cli.commands.options import (
    force_option,
    json_option,
    model_argument,
    output_option,
    present,
)
from deun_cli.errors import CheckFailed, DeunError, Notice
from deun_cli.phrases import listing

if TYPE_CHECKING:
    from deun_cli.analysis.elicitation.noted_replies import Ask
    from deun_cli.model.resolve.model import Model


@click.command("elicit")
@model_argument
@output_option("Write here. By default MODEL itself is filled in.")
@force_option
@click.option(
    "--attribute",
    "extra",
    metavar="NODE",
    multiple=True,
    help="Value this node too, though it has no range yet.",
)
@click.option(
    "--corners",
    "form",
    type=click.Choice(["multiplicative", "table", "swings"]),
    default="multiplicative",
    help="A gamble for each attribute and a check (the default); a gamble for every corner; "
    "or a ranking and then points, with no gambles.",
)
@click.option(
    "--scenario", metavar="NAME", help="Ask for the weights of this scenario, new or not."
)
@json_option
def command(
    path: str,
    encoding: str | None,
    output: str | None,
    force: bool,
    extra: tuple[str, ...],
    form: str,
    scenario: str | None,
    as_json: bool,
) -> None:
    """Fill in the utilities and the corners by interview.

    Each answer is saved as it is given, and a second run goes on where the first stopped. Answers
    may be piped in, one a line.

    \b
    Example:
      deun elicit model.yaml
    """
    from deun_cli.analysis.elicitation.interview import Elicitation, Interview
    from deun_cli.analysis.elicitation.noted_replies import Answers, Ask
    from deun_cli.files.interview_file import InterviewFile
    from deun_cli.model.resolve.model import with_scenario
    from deun_cli.views.terminal.streams import say

    file, filled, finished = InterviewFile(path, output, force, encoding), list[str](), False

    def in_force() -> "Model":
        model = file.loaded.model
        return with_scenario(model, str(scenario)) if scenario in model.scenarios else model

    def resume() -> str:
        flags = [word for name in extra for word in ("--attribute", name)]
        flags += ["--corners", form] if form != "multiplicative" else []
        flags += ["--scenario", scenario] if scenario else []
        # Until an answer is saved, the file is as it was and there is no copy.
        unsaved = [path, *["-o", file.path] * (file.path != path), *["--force"] * force]
        unsaved += ["--encoding", encoding] if encoding else []
        return shlex.join(["deun", "elicit", *([file.path] if file.saved else unsaved), *flags])

    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        greeting = (
            f"Each answer is saved in {file.path}. Type `back` to change the last "
            "one; Ctrl-C stops."
        )
        if scenario and scenario not in file.loaded.model.scenarios:
            greeting = f"This adds the scenario {scenario}. {greeting}"
        while not finished:
            try:
                with file.loaded.source.locating():
                    model = in_force()
                    changes = Interview(
                        model, Answers(file.answers), extra, form, scenario
                    ).next_changes()
            except Ask as question:
                if greeting:
                    say(greeting, "dim")
                    greeting = ""
                try:
                    answers = _put(question, file.answers)
                except KeyboardInterrupt:
                    say(f"\nGo on with `{resume()}`.")
                    raise
                if answers is None:
                    break
                file.note(answers)
                continue
            finished = changes is None
            if changes:
                file.settle(changes)
                filled += (saved := [*map(_label, changes)])
                say(f"Saved: {listing(saved)}.", "green")
    if finished and (file.answers or (output and not filled)):
        file.note({})
    model = in_force()
    warnings = (*model.warnings, *_refusal(model)) if finished else ()
    result = Elicitation(
        model=model.name,
        warnings=warnings,
        output=file.path,
        filled=tuple(filled),
        finished=finished,
    )
    done = "The preferences are complete." if filled else "The preferences lack nothing."
    then = "compare" if scenario or (model.scenarios and not model.complete) else "evaluate"
    present(
        result, as_json, lambda _: say(f"{done} Next: deun {then} {file.path}" if finished else "")
    )
    if not finished:
        raise CheckFailed(f"the answers ran out. Those given are saved; go on with `{resume()}`.")


def _label(keys: tuple[str, ...]) -> str:
    """What is written at some keys, such as "pay utility" or "corners for anglers"."""
    if keys[0] == "scenarios":
        return f"{keys[-1]} for {keys[1]}"
    return " ".join(keys[1:]) or keys[0]


def _refusal(model: "Model") -> list[Notice]:
    """What `evaluate` would refuse, now that there are utilities."""
    from deun_cli.analysis.evaluation.reversals import refuse_reversal
    from deun_cli.analysis.question import Question
    from deun_cli.analysis.structure.checks import check_values
    from deun_cli.views.remedies import with_remedies

    try:
        with with_remedies():
            check_values(model)
            if model.complete:
                refuse_reversal(Question(model))
    except DeunError as refusal:
        cause = str(refusal).replace("\n", ". ")
        return [Notice("cannot_evaluate", f"The model cannot be evaluated yet: {cause}")]
    return []


def _put(question: "Ask", answers: dict[str, str]) -> dict[str, str] | None:
    """The answers with the reply to one question, or None at the end of the input."""
    from deun_cli.analysis.elicitation.noted_replies import BadAnswer
    from deun_cli.files.text import clean
    from deun_cli.views.terminal.streams import say

    say()
    for line in question.lines:
        say(line, "bold" if line is question.lines[-1] else None)
    while True:
        print("> ", end="", flush=True)
        if not (typed := sys.stdin.buffer.readline(1000)):
            return None
        reply = clean(typed.decode(errors="replace")).strip()
        if not sys.stdin.isatty():
            print(reply)
        try:
            return question.accept(reply)
        except BadAnswer as advice:
            if reply.lower() == "back" and answers:
                return dict(list(answers.items())[:-1])
            say(
                "That is in the model by now; delete it there to be asked again."
                if reply.lower() == "back"
                else str(advice)
            )
