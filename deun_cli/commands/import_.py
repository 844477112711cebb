import click

from deun_cli.commands.options import (
    FILE,
    encoding_option,
    force_option,
    json_option,
    output_option,
    present,
)
from deun_cli.errors import DeunError


@click.command("import")
@click.argument("path", metavar="FILE", type=FILE)
@output_option("The model file to write; by default, standard output.")
@force_option
@encoding_option
@json_option
def command(
    path: str, encoding: str | None, output: str | None, force: bool, as_json: bool
) -> None:
    """Turn another tool's network into a model file.

    Reads Netica's .dne, Hugin's .net, GeNIe's XDSL, BIF, BIFXML and the linear-Gaussian JSON of
    bnlearn and pgmpy, gzipped or not. The other commands read these directly too.

    \b
    Example:
      deun import network.xdsl -o model.yaml
    """
    from deun_cli.analysis.structure.conversion import conversion
    from deun_cli.files.load import check_model_name, load
    from deun_cli.files.writing import check_writable, write_file
    from deun_cli.views.terminal.fit import print_conversion
    from deun_cli.views.terminal.streams import warn

    if as_json and output in (None, "-"):
        raise click.UsageError("--json needs -o FILE for the model.")
    check_model_name(output or "-")
    check_writable(output or "-", force)
    loaded = load(path, encoding=encoding)
    source = loaded.source
    if source.imported is None:
        raise DeunError(f"{source.file} is a deun model already, so there is nothing to import")
    if output is None or output == "-":
        click.echo(source.as_yaml().encode(), nl=False)
        warn(loaded.model.warnings)
    else:
        write_file(output, source.encoded(output), force, path)
        present(conversion(loaded.model, source.imported.format, output), as_json, print_conversion)
