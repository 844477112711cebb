"""The warehouse as a user of QuantEcon would write it. Run as a script, it prints the value."""

import numpy as np
from quantecon.markov import DiscreteDP
from scipy.sparse import csr_matrix
from scipy.stats import binom

CAPACITY, BETA = 2000, 1 / 1.01


def solve():
    """The value of an empty warehouse, with the first period discounted as npv() has it."""
    stock, order = (x.ravel() for x in np.mgrid[: CAPACITY + 1, 0:1001:25])
    fits = stock + order <= CAPACITY
    stock, order = stock[fits], order[fits]
    levels, demand = np.arange(CAPACITY + 1)[:, None], np.arange(121)
    chances, left = binom.pmf(demand, 120, 0.5), np.maximum(levels - demand, 0)
    takings = (10 * np.minimum(levels, demand) - 0.05 * left) @ chances
    rewards = takings[stock + order] - 6 * order - 400 * (order > 0)
    entries = np.tile(chances, len(levels)), (np.repeat(levels, len(demand)), left.ravel())
    moves = csr_matrix(entries, (CAPACITY + 1, CAPACITY + 1))[stock + order]
    problem = DiscreteDP(rewards, moves, BETA, stock, order // 25)
    return BETA * problem.solve("policy_iteration").v[0]


if __name__ == "__main__":
    print(solve())
