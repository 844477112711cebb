"""A wide table of draws, and a total of many losses, each beside NumPy by hand."""

import numpy as np

import deun_cli
from benchmarks.processes import deun
from benchmarks.timing import fastest, print_table, process

ROWS, COLUMNS, EVENTS, YEARS = 100_000, 50, 300, 200_000
BY_HAND = "import sys, numpy; print(numpy.loadtxt(sys.argv[1], delimiter=',', skiprows=1).mean())"


def draws_row(folder):
    values = np.random.default_rng(0).normal(size=(ROWS, COLUMNS))
    header = ",".join(f"b{i}" for i in range(COLUMNS))
    np.savetxt(folder / "draws.csv", values, "%.17g", ",", header=header, comments="")
    (folder / "draws.yaml").write_text("parameters: {p: {draws: draws.csv}}\nmaximize: p.b0 * p.b1")
    runs = [
        (
            *process(*deun("evaluate", folder / "draws.yaml")),
            *process("-c", BY_HAND, folder / "draws.csv"),
        )
        for _ in range(2)
    ]
    ours, peak, theirs, _ = np.min(runs, axis=0)
    task = f"{ROWS:,} draws of {COLUMNS} columns, whole process"
    return task, "`numpy.loadtxt`", f"{ours / theirs:.1f}x", f"{peak:.0f} MiB"


def total_row():
    each = {"lognormal": {"median": 1, "sdlog": 1}}
    nodes = {"n": {"poisson": {"mean": EVENTS}}, "loss": {"total": {"count": "n", "each": each}}}
    loaded = deun_cli.load({"nodes": nodes, "maximize": "min(loss, 500)"})

    def by_hand():
        rng = np.random.default_rng(0)
        counts = rng.poisson(EVENTS, YEARS)
        losses = np.add.reduceat(rng.lognormal(size=counts.sum()), np.cumsum(counts) - counts)
        return np.minimum(losses, 500).std() * 2.58 / YEARS**0.5

    # Only the first run works the sums out, so it is the one to time.
    found, ours = fastest(lambda: deun_cli.evaluate(loaded), repeats=1)
    error, theirs = fastest(by_hand)
    task, errors = (
        f"A capped total of {EVENTS} losses a year",
        f"{found.error / error:.0e} of its error",
    )
    return task, f"{YEARS:,} simulated years", f"{ours / theirs:.1f}x", errors


def run(folder):
    print_table(["Task", "Beside", "Time", "Also"], [draws_row(folder), total_row()])
