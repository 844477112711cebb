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
    paths: tuple[str, ...],
    encoding: str | None,
    settings: dict[str, float],
    as_json: bool,
    strict: bool,
) -> None:
    """Find every error in model files, without evaluating them.

    \b
    Example:
      deun validate models/*.yaml
    """
    from deun_cli.analysis.structure.checks import Validation, check_values
    from deun_cli.files.load import load
    from deun_cli.files.text import label
    from deun_cli.views.remedies import with_remedies

    def view(result: Validation) -> None:
        if result.valid:
            lack = "" if result.complete else ", but not ready to evaluate:"
            click.echo(f"{result.file}: valid{lack}")
            for read in result.data:
                click.echo(f"  with {read.file} ({read.bytes:,} bytes)")
            for gap in result.lacks:
                click.echo(f"  {gap}".replace("\n", "\n    "))
        else:
            print_error(ModelError(result.errors))

    code = 0
    for path in paths:
        file = label(path)
        try:
            loaded = load(path, settings, encoding)
            with loaded.source.locating(), with_remedies(located=True):
                check_values(loaded.model)
        except ModelError as error:
            result = Validation(model=file, file=file, valid=False, errors=error.errors)
        else:
            model = loaded.model
            result = Validation(
                model=model.name,
                warnings=model.warnings,
                file=file,
                valid=True,
                complete=model.complete,
                data=tuple(model.spec.data.files),
                lacks=loaded.source.located(
                    model.missing_distributions + model.missing_preferences
                ),
            )
        present(result, as_json, view, file)
        code = max(code, int(strict and bool(result.warnings)) if result.valid else 2)
    raise SystemExit(code)
