"""Warns of an invalid outcome that is too rare to refuse, if leaving it out could matter."""

from collections.abc import Iterable, Iterator

from deun_cli.engine.solution import LeftOut
from deun_cli.errors import Notice

# A value that is held at its bound is mentioned if that may move the result by this share of its
# span. One that has no bound to be held at could be anything, and is mentioned from this chance.
_MATTERS, _UNBOUNDED_CHANCE = 1e-5, 1e-9


def left_out_warnings(left_out: Iterable[LeftOut], span: float) -> Iterator[Notice]:
    chances: dict[str, float] = {}
    for each in left_out:
        if each.error > _MATTERS * span or (each.unbounded and each.chance > _UNBOUNDED_CHANCE):
            fault = each.domain.fault
            fault = fault.removesuffix("is 0") + "is near 0" if each.nearly else fault
            chances[fault] = chances.get(fault, 0.0) + each.chance
    for fault, chance in chances.items():
        yield Notice(
            "invalid_left_out",
            f"{fault[0].upper()}{fault[1:]} with a chance of {chance:.1g}. That outcome is left "
            "out. If it would be very costly, give the formula a value for it with if() or max().",
        )
