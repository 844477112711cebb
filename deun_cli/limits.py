"""The stated limits. A test holds them to the table in docs/reference/limits.md."""

FILE_BYTES = 32 * 2**20
DATA_BYTES = 256 * 2**20
FITTED_ROWS = 100_000
NESTING = 40
VALUES = 4_000_000
ALIAS_VALUES = 1_000_000
# Cells in all the tables that a model's `when` rows expand to.
MODEL_CELLS = 2**24
# Cells in one table while evaluating; a few such are alive at once, at 8 bytes a cell.
TABLE_CELLS = 2**25
# Cells visited by one pass of elimination: some tens of seconds.
WORK = 2 * 10**10
COMPLETION_EDGES = 500_000
DRAWN_PARTS = 5_000
POLICY_CELLS = 2**22
SAMPLE_POINTS = 2**24

FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 50

PERIODS = 20_000
PERIODS_WITH_CHANCES = 128  # of endless ones that are cut, beside repeated decisions
SHOWN_PERIODS = 50  # of those without end
REPEATED_NODES = 200_000
ITEM_ROWS = 100_000
# Of a range of numbers, as states or options.
RANGE_STEPS = 100_000
# Periods times transitions, where a counter keeps adding states.
LOOP_CELLS = 10**9

# Cells in one table on the grids of quantities that are not linear-Gaussian.
GRID_CELLS = 2**23
# An invalid outcome is left out if its chance is no more than one in so many, and else refused.
NEGLIGIBLE_ODDS = 1_000_000
# Selections of a portfolio that are listed; fewer where each needs a sample or a large table.
SELECTIONS, SAMPLED_SELECTIONS = 2**20, 2**14
# The time that all the integer programs of one command may take together.
PROOF_SECONDS = 20
# Where amounts know some states: the histories that each get a search, and the amounts in one.
AMOUNT_HISTORIES, AMOUNTS_TOGETHER = 500, 24
# In a linear program: the values of amounts and the kinks, and the scenarios of any one formula.
LINEAR_VARIABLES = 100_000
