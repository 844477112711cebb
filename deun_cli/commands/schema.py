import click

from deun_cli.views.schemas import SCHEMAS, schema_text


@click.command("schema")
@click.argument("name", type=click.Choice(list(SCHEMAS)), default="model", metavar="[COMMAND]")
def command(name: str) -> None:
    """Print the JSON Schema of a model file, or of a COMMAND's --json.

    Editors complete and check a model that starts with the line that the examples have.

    \b
    Example:
      deun schema > deun.schema.json
    """
    click.echo(schema_text(name), nl=False)
