import click

from deun_cli.commands.main import print_error
from deun_cli.commands.options import (
    json_option,
    models_argument,
    present,
    set_option,
    strict_option,
)
from deun_cli.errors import ModelError


@click.command("validate")
@models_argument
@set_option
@json_option
@strict_option
def command(
    paths: tuple[str, ...], settings: dict[str, float], as_json: bool, strict: bool
) -> None:
    """Find every error in model files, without evaluating them.

    \b
    Example:
      deun validate models/*.yaml
    """
    from deun_cli.analysis.structure import Validation
    from deun_cli.files.load import load
    from deun_cli.files.text import label

    def view(result: Validation) -> None:
        if result.valid:
            lack = "" if result.complete else ", but lacks distributions or preferences to evaluate"
            click.echo(f"{result.file}: valid{lack}")
        else:
            print_error(ModelError(result.errors))

    code = 0
    for path in paths:
        file = label(path)
        try:
            model = load(path, settings).model
        except ModelError as error:
            result = Validation(model=file, file=file, valid=False, errors=error.errors)
        else:
            result = Validation(
                model=model.name,
                warnings=model.warnings,
                file=file,
                valid=True,
                complete=model.complete,
            )
        present(result, as_json, view, file)
        code = max(code, int(strict and bool(result.warnings)) if result.valid else 2)
    raise SystemExit(code)
