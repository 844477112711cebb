"""Whole processes: start-up, scale, and the commands that call the engine many times."""

from pathlib import Path

from benchmarks.made_up import bif_text, chain, herd, markers, save
from benchmarks.timing import MODELS, print_table, process, verdict

IMPORTS = ("-c", "import numpy, click, yaml, networkx, rich.table; from pydantic import BaseModel")


def deun(*words):
    return ("-m", "deun_cli", *words)


def compare(label, words, against, most, mebibytes=None, repeats=7):
    """The two take turns, so that a busy spell on the machine slows both."""
    runs = []
    while len(runs) < repeats and (len(runs) < 3 or sum(run[0][0] for run in runs) < 12):
        runs.append((process(*words), process(*against)))
    ours, theirs = (min(run[side][0] for run in runs) for side in (0, 1))
    peak = max(run[0][1] for run in runs)
    target = f"{most}x" + (f", {mebibytes} MiB" if mebibytes else "")
    met = ours <= most * theirs and peak < (mebibytes or float("inf"))
    return (
        label,
        f"{ours:.2f} / {theirs:.2f}",
        f"{ours / theirs:.2f}x",
        f"{peak:.0f}",
        target,
        verdict(met),
    )


def comparisons(folder, own_model):
    meals = MODELS / "school-meals.yaml"
    plain = deun("evaluate", meals)
    yield compare("`evaluate` school meals / the imports alone", plain, IMPORTS, 1.3, 100)
    yield compare("`--help` / the imports alone", deun("--help"), IMPORTS, 0.4)
    hiv = MODELS / "hiv.yaml"
    yield compare("`evaluate` HIV / school meals", deun("evaluate", hiv), plain, 1.5)
    for count in (500, 5000):
        (folder / f"{count}.yaml").write_text(
            hiv.read_text().replace("count: 20", f"count: {count}")
        )
    few, many = (deun("evaluate", folder / f"{count}.yaml") for count in (500, 5000))
    yield compare("`evaluate` HIV over 5,000 periods / 500", many, few, 12, 1024)
    pigs = deun("evaluate", MODELS / "pigs.yaml", "--set", "months=24")
    yield compare("`evaluate` pigs over 24 months / school meals", pigs, plain, 4)
    valued = deun("voi", MODELS / "side-effects.yaml")
    yield compare("`voi` side effects / `evaluate` school meals", valued, plain, 12, 1024)
    valued = deun("voi", Path(__file__).with_name("capacity.yaml"))
    yield compare("`voi` beside an open amount / `evaluate` school meals", valued, plain, 20, 1024)
    short, long = (save(chain(n), folder / f"chain-{n}.yaml") for n in (1000, 10_000))
    yield compare("`evaluate` a chain of 1,000 / school meals", deun("evaluate", short), plain, 4)
    label = "`explain` / `evaluate`, a chain of 1,000"
    yield compare(label, deun("explain", short), deun("evaluate", short), 3)
    for command in ("evaluate", "check", "jtree"):
        label = f"`{command}` a chain of 10,000 / of 1,000"
        yield compare(label, deun(command, long), deun(command, short), 12, 1024)
    yield compare(
        "`sensitivity` / `evaluate`, school meals", deun("sensitivity", meals), plain, 5, 300
    )
    for path in filter(None, [save(markers(), folder / "44 made-up nodes.yaml"), own_model]):
        yield compare(
            f"`voi` / `evaluate`, {path.stem}", deun("voi", path), deun("evaluate", path), 5, 300
        )
    report = deun("report", meals, "-o", folder / "report.html", "--force")
    row = compare("`report` / `evaluate`, school meals", report, plain, 12)
    yield (f"{row[0]} ({(folder / 'report.html').stat().st_size / 1000:.0f} kB)", *row[1:])
    (network := folder / "network.bif").write_text(bif_text(2**20))
    imported = deun("import", network, "-o", folder / "imported.yaml", "--force")
    yield compare("`import` 1 MB of BIF / `evaluate` school meals", imported, plain, 5)
    few, many = (
        deun("fit", *herd(folder, rows), "-o", folder / "fitted.yaml", "--force")
        for rows in (10**5, 10**6)
    )
    yield compare("`fit` 1,000,000 rows / 100,000", many, few, 12, 1024)


def run(folder, own_model):
    print_table(
        ["Whole process", "Seconds", "Ratio", "Peak MiB", "Target", ""],
        comparisons(folder, own_model),
    )
