"""Every question on three published cohort models, and the hip model beside NumPy by hand."""

from pathlib import Path

import numpy as np

import deun_cli
from benchmarks.processes import deun
from benchmarks.timing import MODELS, fastest, print_table, process, verdict

COHORTS = {
    "Hip": [MODELS / "hip.yaml", "--given", "age=60", "--given", "sex=female"],
    "Hip, ten groups": [MODELS / "hip.yaml"],
    "Sick-Sicker": [Path(__file__).with_name("sick-sicker.yaml")],
    "Chemotherapy": [MODELS / "chemotherapy.yaml"],
}
TARGETS = {"evaluate": 4, "tradeoff": 5, "outcomes": 8, "voi": 8, "sensitivity": 8, "report": 20}
REPEATS = 3
BATCH = 2**13  # draws at a time, so that the arrays stay in cache


def command_rows(folder):
    plain = deun("evaluate", MODELS / "school-meals.yaml")
    traded = ["--cost", "cost", "--effect", "qalys"]
    flags = {"tradeoff": traded, "report": [*traded, "-o", folder / "report.html", "--force"]}
    for command, most in TARGETS.items():
        ratios, peaks = [], []
        for model in COHORTS.values():
            words = deun(command, *model, *flags.get(command, ()))
            # The two take turns, so that a busy spell on the machine slows both.
            runs = np.array([(*process(*words), process(*plain)[0]) for _ in range(REPEATS)])
            ratios.append(runs[:, 0].min() / runs[:, 2].min())
            peaks.append(runs[:, 1].max())
        target = f"{most}x, {verdict(max(ratios) <= most)}"
        yield f"`{command}`", *(f"{x:.1f}x" for x in ratios), f"{max(peaks):.0f}", target


def hip_draws(rng, n):
    def beta(mean, sd):
        total = mean * (1 - mean) / sd**2 - 1
        return rng.beta(mean * total, (1 - mean) * total, n)

    covariance = [
        [0.0474501**2, -0.005691, 2.8e-8, 0.000259],
        [-0.005691, 0.207892**2, -0.000783, -0.000642],
        [2.8e-8, -0.000783, 0.0052112**2, -0.000111],
        [0.000259, -0.000642, -0.000111, 0.3825815**2],
    ]
    fit = rng.multivariate_normal([0.3740968, -5.490935, -0.0367022, -1.344474], covariance, n)
    risks = rng.beta(2, 98, n), rng.beta(2, 98, n), rng.beta(4, 96, n)
    qualities = beta(0.85, 0.03), beta(0.3, 0.03), beta(0.75, 0.04)
    return *fit.T, *risks, *qualities, rng.gamma((5294 / 1487) ** 2, 1487**2 / 5294, n)


def hip_costs_and_effects(draws):
    """By option and draw."""
    ln_shape, b0, b_age, b_new, op_death, redo_death, again, *qualities, c_redo = draws
    shape, scale = np.exp(ln_shape), np.exp(b0 + 60 * b_age + np.outer([0, 1], b_new))
    fine, revision, revised = np.tile(1 - op_death, (2, 1)), 0.0, 0.0
    revisions, years, hazard = 0.0, [fine / 1.015, 0.0, 0.0], 1.0
    for year in range(2, 61):
        dies = (0.0067, 0.0193, 0.0535, 0.1548)[min((year + 5) // 10, 3)]
        earlier, hazard = hazard, np.exp(shape * np.log(year))
        fails = 1 - np.exp(scale * (earlier - hazard))
        fine, revision, revised = (
            fine * (1 - dies - fails),
            fine * fails + revised * again,
            revision * (1 - dies - redo_death) + revised * (1 - dies - again),
        )
        revisions = revisions + revision * 1.06**-year
        years = [
            x + y * 1.015**-year for x, y in zip(years, (fine, revision, revised), strict=True)
        ]
    effects = sum(x * quality for x, quality in zip(years, qualities, strict=True))
    return [[394], [579]] + c_redo * revisions, effects


def hip_by_hand(draws, prices):
    """The ratio, and at each price the chance that the new prosthesis is best and the EVPI."""
    rng = np.random.default_rng(0)
    batches = [hip_costs_and_effects(hip_draws(rng, BATCH)) for _ in range(draws // BATCH)]
    cost, effect = (np.diff(np.hstack(x), axis=0)[0] for x in zip(*batches, strict=True))
    leads = (price * effect - cost for price in prices)
    curves = [((x > 0).mean(), np.maximum(x, 0).mean() - max(x.mean(), 0)) for x in leads]
    return cost.mean() / effect.mean(), curves


def hip_rows():
    loaded = deun_cli.load(MODELS / "hip.yaml")
    asked = {"cost": "cost", "effect": "qalys", "given": {"age": 60, "sex": "female"}}
    found, ours = fastest(lambda: deun_cli.tradeoff(loaded, **asked))
    prices, new = [row.price for row in found.prices], found.options[1]
    (ratio, _), theirs = fastest(lambda: hip_by_hand(found.draws, prices))
    target = f"5x, {verdict(ours <= 5 * theirs)}"
    figures = f"{found.draws:,}", f"{new.ratio:,.1f} ± {new.ratio_error:.1f}", f"{ours:.2f}"
    yield "`deun_cli.tradeoff(model)`", *figures, f"{ours / theirs:.1f}x", target
    yield "NumPy by hand", f"{found.draws:,}", f"{ratio:,.1f}", f"{theirs:.2f}", "1.0x", ""


def run(folder):
    print_table(["Hip", "Draws", "Ratio (ICER)", "Seconds", "Time", "Target"], hip_rows())
    print_table(["Command", *COHORTS, "Peak MiB", "Target"], command_rows(folder))
