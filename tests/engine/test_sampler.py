"""The one sampler, and its rule for errors."""

import math

import numpy as np
import pytest
from scipy.stats import qmc
from support import evaluate

from deun_cli.engine.integrate import sampler
from deun_cli.engine.integrate.sampler import Sampler, direction_numbers


@pytest.mark.parametrize("table", [True, False])
def test_the_direction_numbers_give_scipys_points(table, monkeypatch):
    if not table:
        monkeypatch.setattr(sampler, "_scipy_table", lambda: None)
    numbers, index = direction_numbers.__wrapped__(40), np.arange(1024)
    gray = (index ^ index >> 1)[:, None, None] >> np.arange(20) & 1
    ours = np.bitwise_xor.reduce(gray * numbers, axis=-1) / 2**32
    assert (ours == qmc.Sobol(40, scramble=False).random(1024)).all()


def is_net(x, y):
    """Whether every box of one point's share, with sides that are powers of two, has one point."""
    bits = len(x).bit_length() - 1
    boxes = (
        (x * 2**i).astype(int) * len(x) + (y * 2 ** (bits - i)).astype(int) for i in range(bits)
    )
    return all(len(set(box)) == len(x) for box in boxes)


def test_each_scrambling_is_a_net_however_it_is_batched():
    points = np.concatenate([*Sampler(2, seed=3).batches(0, 256, cells=2**13)], axis=-1)
    assert (points == Sampler(2, seed=3).first(256)).all()
    assert all(is_net(x, y) for x, y in points.swapaxes(0, 1))
    assert not is_net(*points.reshape(2, -1))


def test_the_blocks_of_one_net_are_nets_apart_and_together():
    points = Sampler(2, seed=3).as_one_net(32).first(32)
    assert all(is_net(x, y) for x, y in points.swapaxes(0, 1)) and is_net(*points.reshape(2, -1))


@pytest.mark.parametrize(
    ("objective", "mean"),
    [
        ("exp(0.3 * (a + b + c + d))", math.exp(0.18)),
        ("max(a + b + c + d, 0)", 2 / math.sqrt(2 * math.pi)),
        ("(a + b > c + d + 2) * 10", 5 * math.erfc(2**-0.5)),
    ],
)
def test_sampled_errors_cover_the_mean_with_controls_or_without(objective, mean):
    nodes = {name: {"normal": {"mean": 0, "sd": 1}} for name in "abcd"}
    content = {"nodes": nodes, "maximize": objective}
    runs = [evaluate(content, method="sampling", tolerance=1e-3, seed=seed) for seed in range(12)]
    assert all(abs(x.expected_value - mean) <= x.error < 0.01 for x in runs)
    assert len({x.expected_value for x in runs}) > 6
