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
from deun_cli.errors import CheckFailed

if TYPE_CHECKING:
    from deun_cli.analysis.answers import Ask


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
    type=click.Choice(["multiplicative", "table"]),
    default="multiplicative",
    help="One question an attribute and a check (the default), or one for every corner.",
)
@json_option
def command(
    path: str, output: str | None, force: bool, extra: tuple[str, ...], form: str, as_json: bool
) -> None:
    """Fill in the utilities and the corners by interview.

    Each answer is saved as it is given, and a second run goes on where the first stopped. Answers
    may be piped in, one a line.

    \b
    Example:
      deun elicit model.yaml
    """
    from deun_cli.analysis.answers import Answers, Ask
    from deun_cli.analysis.interview import Elicitation, Interview
    from deun_cli.files.notebook import Notebook
    from deun_cli.views.terminal import say

    notebook, filled, finished = Notebook(path, output, force), list[str](), False
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        greeting = (
            f"Each answer is saved in {notebook.path}. Type `back` to change the last "
            "one; Ctrl-C stops."
        )
        while not finished:
            try:
                changes = Interview(
                    notebook.loaded.model, Answers(notebook.answers), extra, form
                ).next_changes()
            except Ask as question:
                if greeting:
                    say(greeting, "dim")
                    greeting = ""
                if (answers := _put(question, notebook.answers)) is None:
                    break
                notebook.note(answers)
                continue
            finished = changes is None
            if changes:
                notebook.settle(changes)
                filled += [" ".join(keys[1:]) or keys[0] for keys in changes]
                say(f"Saved: {filled[-1]}.", "green")
    if finished and output and not filled:
        notebook.note({})
    model = notebook.loaded.model
    warnings = model.warnings if finished else ()
    result = Elicitation(
        model=model.name,
        warnings=warnings,
        output=notebook.path,
        filled=tuple(filled),
        finished=finished,
    )
    done = "The preferences are complete." if filled else "The preferences lack nothing."
    present(
        result, as_json, lambda _: say(f"{done} Next: deun evaluate {notebook.path}" * finished)
    )
    if not finished:
        raise CheckFailed(
            f"the answers ran out. Those given are saved; go on with `deun elicit {notebook.path}`."
        )


def _put(question: "Ask", answers: dict[str, str]) -> dict[str, str] | None:
    """The answers with the reply to one question, or None at the end of the input."""
    from deun_cli.analysis.answers import BadAnswer
    from deun_cli.files.text import decode
    from deun_cli.views.terminal import say

    say()
    for line in question.lines:
        say(line, "bold" if line is question.lines[-1] else None)
    while True:
        print("> ", end="", flush=True)
        if not (typed := sys.stdin.buffer.readline(1000)):
            return None
        reply = decode(typed, "<stdin>").strip()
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
