import click

from deun_cli.commands.options import force_option, json_option, output_option


@click.command("example")
@click.argument("name", required=False)
@output_option("Write the model here, with its data files beside it.")
@force_option
@json_option
def command(name: str | None, output: str | None, force: bool, as_json: bool) -> None:
    """List the bundled models, or print the one called NAME.

    A printed model has its data written into it. With -o, the data stays in files of its own.

    \b
    Example:
      deun example school-meals > meals.yaml
    """
    from deun_cli.files.examples import example_bytes, example_summaries, write_example
    from deun_cli.phrases import listing
    from deun_cli.views.data import to_json
    from deun_cli.views.terminal.layout import show_table
    from deun_cli.views.terminal.streams import say

    if output and output != "-":
        if name is None:
            raise click.UsageError("Name the example to write.")
        click.echo(f"Wrote {listing(write_example(name, output, force))}.")
        return
    if name is not None:
        click.echo(example_bytes(name), nl=False)
        return
    summaries = example_summaries()
    if as_json:
        rows = [{"name": key, "shows": text} for key, text in summaries.items()]
        click.echo(to_json({"deun": 1, "examples": rows}))
        return
    show_table(["Example", "Shows"], summaries.items())
    say()
    say("Save one with `deun example NAME > model.yaml`.")
