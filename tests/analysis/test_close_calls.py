"""Where a chance rules an option out, what follows is known only as well as that chance."""

import numpy as np
import pytest
from scipy import integrate, optimize
from support import model

import deun_cli
from tests.engine.test_total_chances import BRIDGE, bridge_chance


def test_the_error_of_a_switch_covers_that_of_the_chance():
    ((switch,),) = (x.switches for x in deun_cli.sensitivity(model(BRIDGE)).inputs)
    expected = optimize.brentq(lambda decay: bridge_chance(decay) - 0.9, 0.1, 0.2, xtol=1e-7)
    assert abs(switch.at - expected) <= switch.error < 0.004


def mean_cost(decay):
    matrix = np.array([[1 - decay, decay, 0], [0.3, 0.6, 0.1], [1, 0, 0]])
    return sum(np.linalg.matrix_power(matrix / 1.04, t)[0] @ [0, 10, 200] for t in range(1, 26))


@pytest.mark.slow
def test_learning_that_a_chance_is_missed_costs_the_better_option():
    text = BRIDGE.replace("{value: 0.1, low: 0.05, high: 0.2}", "{uniform: {min: 0.1, max: 0.17}}")
    limit = optimize.brentq(lambda decay: bridge_chance(decay) - 0.9, 0.1, 0.2)

    def gain(decay):
        return (mean_cost(decay) - mean_cost(0.3 * decay) - 80) / 0.07

    (row,) = deun_cli.voi(model(text)).nodes
    assert abs(row.gain - integrate.quad(gain, limit, 0.17)[0]) <= row.error < 0.5
