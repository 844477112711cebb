from pathlib import PurePath
from typing import Any

import click

from deun_cli.commands.options import asking, deliver, force_option, output_option, question_options

_FORMATS = {".mmd": "mermaid", ".mermaid": "mermaid", ".dot": "dot", ".gv": "dot", ".svg": "svg"}
_FOR_ANY_PICTURE = ("path", "encoding")


@click.command("draw")
@output_option("A .svg, .mmd or .dot file; by default, standard output.")
@force_option
@click.option(
    "--format",
    "kind",
    type=click.Choice(["mermaid", "dot", "svg", "text"]),
    help="By default that of the file's name, or Mermaid. Text is for --tree.",
)
@click.option("--jtree", is_flag=True, help="Draw the junction tree.")
@click.option(
    "--completed", is_flag=True, help="Mark the edges that make the network decomposable."
)
@click.option("--tree", is_flag=True, help="Draw the decision tree. The flags below are for it.")
@click.option(
    "--depth", type=click.IntRange(min=1), metavar="N", help="Cut it after so many levels."
)
@question_options
def command(
    output: str | None,
    force: bool,
    kind: str | None,
    jtree: bool,
    completed: bool,
    tree: bool,
    depth: int | None,
    **asked: Any,
) -> None:
    """Draw the network, or the decision tree, as Mermaid, DOT or SVG.

    Probabilistic edges are solid, utility edges dashed, and decisions are boxes. A file with
    edges alone is enough for the network.

    \b
    Example:
      deun draw school-meals.yaml --completed -o network.svg
      deun draw oil-wildcatter.yaml --tree --format text
    """
    from deun_cli.analysis.structure.picture import network_picture, tree_picture
    from deun_cli.files.load import load
    from deun_cli.files.writing import check_writable
    from deun_cli.views.pictures import drawing
    from deun_cli.views.terminal.streams import warn

    formats = _FORMATS | ({".txt": "text"} if tree else {})
    suffix = PurePath(str(output)).suffix.lower()
    kind = kind or ("mermaid" if output in (None, "-") else formats.get(suffix))
    if kind is None:
        raise click.UsageError("End the file's name in .svg, .mmd or .dot, or add --format.")
    if tree and (jtree or completed):
        raise click.UsageError("--tree is the decision tree. Leave --jtree and --completed out.")
    check_writable(output or "-", force)
    if tree:
        _draw_tree(kind, depth, output, force, asked)
        return
    context = click.get_current_context()
    for flag in context.command.params:
        typed = (
            context.get_parameter_source(str(flag.name)) is not click.core.ParameterSource.DEFAULT
        )
        if typed and flag.name in {*asked, "depth"}.difference(_FOR_ANY_PICTURE):
            raise click.UsageError(f"{flag.opts[0]} is for the decision tree. Add --tree.")
    if kind == "text":
        raise click.UsageError("--format text is for the decision tree. Add --tree.")
    model = load(asked["path"], encoding=asked["encoding"]).model
    picture = (tree_picture if jtree else network_picture)(model, completed)
    deliver(getattr(drawing, kind)(picture), output, force, asked["path"])
    warn(drawing.mermaid_warnings(picture) if kind == "mermaid" else ())


def _draw_tree(
    kind: str, depth: int | None, output: str | None, force: bool, asked: dict[str, Any]
) -> None:
    from deun_cli.analysis.tree.rollback import decision_tree
    from deun_cli.views.pictures import drawing, trees
    from deun_cli.views.terminal.streams import warn

    with asking(**asked) as (question, _):
        tree = decision_tree(question, depth)
    picture = trees.picture(tree)
    draw_tree = {"text": trees.text, "svg": trees.svg}.get(kind)
    drawn = draw_tree(tree) if draw_tree else getattr(drawing, kind)(picture)
    deliver(drawn, output, force, asked["path"])
    warn([*tree.warnings, *(drawing.mermaid_warnings(picture) if kind == "mermaid" else ())])
