"""What `import` reports."""

from dataclasses import dataclass

from deun_cli.analysis.result import Result
from deun_cli.model.resolve.model import Model


@dataclass(frozen=True, kw_only=True)
class Conversion(Result):
    format: str
    output: str
    nodes: int
    decisions: int
    attributes: int
    objective: bool  # whether a formula says what is wanted


def conversion(model: Model, format: str, output: str) -> Conversion:
    return Conversion(
        model=model.name,
        warnings=model.warnings,
        format=format,
        output=output,
        nodes=len(model.structure.nodes),
        decisions=len(model.network.decisions),
        attributes=len(model.network.utilities),
        objective=bool(model.objective),
    )
