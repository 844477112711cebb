"""The claims of docs/reference/coming-from.md."""

import re

import numpy as np
import pytest
from support import ROOT, evaluate

PAGE = (ROOT / "docs" / "reference" / "coming-from.md").read_text()
(LIFE_TABLE,) = re.findall(r"```yaml\n(.*?)```", PAGE, re.S)


def test_the_life_table_recipe_averages_the_counts_and_then_discounts():
    transition = np.array([[0.9, 0.1], [0.2, 0.8]])
    counts = np.array([np.linalg.matrix_power(transition, t)[0] for t in range(11)])
    costs = (counts[:-1] + counts[1:]) / 2 @ [1234, 4321] / 1.06 ** np.arange(10)
    assert evaluate(LIFE_TABLE).expected_value == pytest.approx(costs.sum())
    rising = LIFE_TABLE.replace("/ 2)", "/ 2 * period)")
    assert evaluate(rising).expected_value == pytest.approx(costs @ np.arange(1, 11))


def test_undiscounted_it_has_the_total_in_heemods_introduction():
    undiscounted = LIFE_TABLE.replace("1.06", "1").replace("0.06", "0")
    assert round(1000 * evaluate(undiscounted).expected_value) == 19_796_856


@pytest.mark.parametrize(("formula", "value"), [("2^3^2", 512), ("-2^2", -4), ("log(exp(3))", 3)])
def test_what_differs_from_excel(formula, value):
    assert evaluate({"maximize": formula}).expected_value == pytest.approx(value)
