import click

from deun_cli.commands.main import print_error
from deun_cli.commands.options import json_option, models_argument, present
from deun_cli.errors import DeunError


@click.command("check")
@models_argument
@json_option
def command(paths: tuple[str, ...], encoding: str | None, as_json: bool) -> None:
    """Say whether a network is decomposable.

    If it is not, list why and the edges that would mend it, and exit with 1. Such a model
    can still be evaluated. A file with edges alone is enough.

    \b
    Example:
      deun check school-meals.yaml
    """
    from deun_cli.analysis.structure.checks import Validation, check
    from deun_cli.errors import ModelError
    from deun_cli.files.load import load
    from deun_cli.views.data import to_json
    from deun_cli.views.terminal.structure import print_check

    code = 0
    for path in paths:
        try:
            loaded = load(path, encoding=encoding)
            result = check(loaded.model, loaded.source.file)
        except DeunError as error:
            if as_json and len(paths) > 1:
                errors = error.errors if isinstance(error, ModelError) else ()
                click.echo(to_json(Validation(model=path, file=path, valid=False, errors=errors)))
            print_error(error)
            code = 2
        else:
            present(result, as_json, print_check, result.file if len(paths) > 1 else "")
            code = max(code, int(not result.decomposable))
    raise SystemExit(code)
