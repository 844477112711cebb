"""Error against time on clipped models, beside what users would otherwise do."""

from itertools import product

import numpy as np
import pyagrum as gum
import yaml
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import deun_cli
from benchmarks.timing import MODELS, fastest, print_table, verdict

# From adaptive quadrature, not from deun.
CLIPPED_MEALS = np.array([0.2822241086159769, 0.18128042473254719, 0.20947974279881426])
ENDS = ("worst", "best")
BATCH = 2**13  # points at a time, so that the arrays stay in cache


def row(rows, world):
    rows = rows if isinstance(rows, list) else [rows]
    return next(r for r in rows if all(world[k] == v for k, v in r.get("when", {}).items()))


def parents(rows, key):
    rows = rows if isinstance(rows, list) else [rows]
    return list(dict.fromkeys(name for r in rows for name in r.get(key, {})))


def clipped_utility(node, bits, y):
    worst, best = node["range"]["worst"], node["range"]["best"]
    rate = row(node["utility"], bits)["rate"]
    return np.expm1(rate * (np.clip(y, *sorted((worst, best))) - worst)) / np.expm1(
        rate * (best - worst)
    )


def corner_table(model):
    table = np.zeros((2,) * len(model["nodes"]))
    for corner in model["corners"]["table"]:
        table[tuple(int(name in corner["best"]) for name in model["nodes"])] = corner["utility"]
    return table


def simulate(model, noise):
    """The mean utility by option, on the same noise. Corners fold one attribute at a time."""
    nodes, names, totals = model["nodes"], list(model["nodes"]), []
    corners = corner_table(model)
    for option in model["decisions"]["policy"]:
        y, table = {}, corners[..., None]
        for name, z in zip(names, noise, strict=True):
            normal = row(nodes[name]["normal"], {"policy": option})
            y[name] = normal.get("mean", normal.get("intercept")) + normal["sd"] * z
            for parent, slope in normal.get("coefficients", {}).items():
                y[name] += slope * y[parent]
        for i, name in reversed(list(enumerate(names))):
            given = [n for n in names[:i] if n in parents(nodes[name]["utility"], "when")]
            cells = (
                dict(zip(given, ends, strict=True)) for ends in product(ENDS, repeat=len(given))
            )
            u = np.array([clipped_utility(nodes[name], bits, y[name]) for bits in cells])
            u = u.reshape(*(2 if n in given else 1 for n in names[:i]), -1)
            table = table[..., 0, :] + (table[..., 1, :] - table[..., 0, :]) * u
        totals.append(table.mean())
    return np.array(totals)


def monte_carlo(model, points, seed=0):
    rng = np.random.default_rng(seed)
    shape = (len(model["nodes"]), BATCH)
    return np.mean(
        [simulate(model, rng.standard_normal(shape)) for _ in range(points // BATCH)], axis=0
    )


def sobol(model, points, seed=0):
    engine = qmc.Sobol(len(model["nodes"]), rng=seed)
    batches = (
        ndtri(np.ascontiguousarray(engine.random(BATCH).T) + 2.0**-31)
        for _ in range(points // BATCH)
    )
    return np.mean([simulate(model, noise) for noise in batches], axis=0)


def binned(model, bins):
    """One network an option, binned over its mass, with the corner bits as chance nodes."""
    nodes, values = model["nodes"], []
    for option in model["decisions"]["policy"]:
        net, centres, moments = gum.BayesNet(), {}, {}
        for name, node in nodes.items():
            normal = row(node["normal"], {"policy": option})
            mean = given = normal.get("mean", normal.get("intercept"))
            sd = normal["sd"]
            net.add(gum.RangeVariable(name, "", 0, bins - 1))
            for parent, slope in normal.get("coefficients", {}).items():
                net.addArc(parent, name)
                given = mean + slope * centres[parent][:, None]
                mean, sd = (
                    mean + slope * moments[parent][0],
                    np.hypot(sd, slope * moments[parent][1]),
                )
            edges = mean + sd * np.linspace(-5.5, 5.5, bins + 1)
            moments[name], centres[name] = (mean, sd), (edges[1:] + edges[:-1]) / 2
            edges[0], edges[-1] = -np.inf, np.inf
            net.cpt(name)[:] = np.diff(ndtr((edges - given) / normal["sd"]))
            bit, above = f"{name} bit", parents(node["utility"], "when")
            net.add(gum.RangeVariable(bit, "", 0, 1))
            for parent in (name, *(f"{n} bit" for n in reversed(above))):
                net.addArc(parent, bit)
            cells = (
                dict(zip(above, ends, strict=True)) for ends in product(ENDS, repeat=len(above))
            )
            u = np.array([clipped_utility(node, bits, centres[name]) for bits in cells])
            net.cpt(bit)[:] = np.stack([1 - u, u], axis=-1).reshape(*[2] * len(above), bins, 2)
        net.add(gum.RangeVariable("utility", "", 0, 1))
        for name in reversed(nodes):
            net.addArc(f"{name} bit", "utility")
        net.cpt("utility")[:] = np.stack([1 - corner_table(model), corner_table(model)], axis=-1)
        inference = gum.LazyPropagation(net)
        inference.addTarget("utility")
        values.append(inference.posterior("utility")[1])
    return np.array(values)


def run(_):
    path = MODELS / "school-meals.yaml"
    model, loaded = yaml.safe_load(path.read_text()), deun_cli.load(path)

    def ours(**asked):
        return np.array(
            [r.expected_utility for r in deun_cli.evaluate(loaded, outside="clip", **asked).options]
        )

    def measure(work, seeds=None):
        answer, seconds = fastest(work, repeats=200, patience=1.5)
        answers = [work(seed=seed) for seed in seeds] if seeds else [answer]
        return np.median([np.abs(a - CLIPPED_MEALS).max() for a in answers]), seconds

    found = {"deun, tolerance 1e-8": measure(ours)}
    for bins in (100, 300, 1000):
        found[f"pyAgrum, {bins:,} bins"] = measure(lambda bins=bins: binned(model, bins))
    for name, method, powers in (
        ("NumPy Monte Carlo", monte_carlo, (17, 20)),
        ("SciPy Sobol", sobol, (13, 17, 20)),
    ):
        for power in powers:
            found[f"{name}, 2^{power} points"] = measure(
                lambda seed=0, m=method, p=power: m(model, 2**p, seed), range(5)
            )
    base = found["deun, tolerance 1e-8"][1]
    targets = {"pyAgrum, 1,000 bins": 100, "SciPy Sobol, 2^17 points": 5}
    rows = [
        (
            name,
            f"{error:.0e}",
            f"{seconds * 1e3:.1f}",
            f"{seconds / base:.1f}x",
            f"{t}x, {verdict(seconds / base >= t)}" if (t := targets.get(name)) else "",
        )
        for name, (error, seconds) in found.items()
    ]
    print_table(["Clipped school meals", "Error", "ms", "Time / deun's", "Target"], rows)
