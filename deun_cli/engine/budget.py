"""Every limit on the work that the engine chooses to do.

The unit is one operation on one number of a large array, which takes a nanosecond or two. What is
refused outright is in `deun_cli.limits`.
"""

import math
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from deun_cli import limits
from deun_cli.errors import DeunError
from deun_cli.refusals import OutOfTime

# Every sample is made of so many independent scramblings, whose scatter gives its error.
SCRAMBLINGS = 16


class Accuracy(NamedTuple):
    """How closely to solve: what a sample aims at, as a share of the span, and the most work.

    Unless it is `checked`, one grid or one small sample is taken, and its error is not estimated.
    A fixed number of `points`, in each block of one net, gives every sample the same noise.
    One that `inherits` counts the errors of the estimates in a network, as a checked one does.
    """

    sampled_tolerance: float
    work: float
    checked: bool = True
    points: int | None = None
    inherits: bool = False


# The figures that a command is asked for: some ten seconds at most.
ANSWER = Accuracy(1e-5, 5e9)
# The model's own value, beside other work that is rougher.
CONTEXT = Accuracy(1e-4, ANSWER.work)
# One of the many means in a table.
FIGURE = Accuracy(1e-5, 1.5e8)
# One of the many ends of a tornado's bars.
SWING = Accuracy(1e-4, 3e8)
# A variance, of which few digits are ever used.
SD = Accuracy(5e-3, 2e7)
# A chance that must be told from one in a million.
RARE = Accuracy(1e-6, 1e9)
# One step of a search, such as a point of a sweep or a trial amount.
SEARCH = Accuracy(1e-5, 3e7, checked=False, points=256)
# A variant of a network that is solved only to measure an error, however large it is.
VARIANT = SEARCH._replace(work=ANSWER.work)
# The few amounts that a sampled search is confirmed on.
RIVALS = Accuracy(1e-4, 6e8)
# A line on a chart, or a share in a warning.
GLANCE = Accuracy(1e-3, 1e7, checked=False)

# Grids of formulas past this give way to sampling, which is then the quicker.
GRIDS = 1e8
# Grids are tried for a side result if they take no more than this: some hundredths of a second.
QUICK_GRIDS = 1.5e6
# The draws that a question keeps.
DRAWS = 2e9
# Where every draw runs a loop, a section of a report gets this share of its command's work.
SECTION = 0.25

# Cells that one batch of points may keep alive, and that the draws of a question may take.
BATCH_CELLS, KEPT_CELLS = 2**22, 2**23
# A loop with more transitions is unrolled; a formula with more values stays a formula there.
TRANSITIONS, LISTED_VALUES = 500_000, 600
# The transitions in all the stages of a period with decisions.
STAGED_TRANSITIONS = 4_000_000
# Combinations of options in one table of a requirement, or of a portfolio's term.
TABLED_SELECTIONS = 4096

# Of the time that is left, the share for a selection that is of use even without its proof.
PROOF_SHARE = 0.75
# In fewer seconds HiGHS does not get started.
_SHORTEST_SOLVE = 0.02


class SolverTime:
    """The seconds that all the integer programs of one command may take, and those `left`.

    `proofs` keeps what they have proven, so that no time is spent on it twice.
    """

    def __init__(self, seconds: float = limits.PROOF_SECONDS) -> None:
        if not seconds > 0:
            raise DeunError("the time limit must be above 0")
        self.limit = self.left = seconds
        self.proofs: dict[Hashable, list[Any]] = {}

    def check(self) -> None:
        """Raises OutOfTime if no time is left."""
        if self.left < _SHORTEST_SOLVE:
            raise OutOfTime(self.limit)

    @contextmanager
    def spending(self, share: float) -> Iterator[float]:
        """Gives a share of the seconds that are left, and takes off those that the block uses.

        A TimeoutError from the block is raised as OutOfTime.
        """
        self.check()
        started = time.monotonic()
        try:
            yield share * self.left
        except TimeoutError:
            raise OutOfTime(self.limit) from None
        finally:
            self.left -= time.monotonic() - started


def affordable(work: float, allowed: float, fewest: int, most: int) -> int:
    """The power of two of points that each scrambling can have, at so much work for a point."""
    return int(2 ** int(math.log2(max(fewest, min(allowed / work / SCRAMBLINGS, most)))))
