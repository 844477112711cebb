"""Unknown weights and many stakeholders, in process. All figures are made up."""

import numpy as np

import deun_cli
from benchmarks.timing import MODELS, fastest, print_table, verdict
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.joint import JointRequest, joint_draws

OPTIONS, CRITERIA, SCENARIOS = 100, 20, 20
NAMES = [f"c{i}" for i in range(CRITERIA)]
SCORES = np.random.default_rng(0).uniform(0, 100, (OPTIONS, CRITERIA)).round(2)


def table_model(**preferences):
    columns = {"name": [f"option {i}" for i in range(OPTIONS)]}
    columns |= dict(zip(NAMES, SCORES.T.tolist(), strict=True))
    linear = {"range": {"worst": 0, "best": 100}, "utility": "linear"}
    return deun_cli.load(
        {
            "items": {"row": {"columns": columns}},
            "decisions": {"pick": {"options": "row"}},
            "nodes": dict.fromkeys(NAMES, linear),
            **preferences,
        }
    )


def ranks_by_hand(draws):
    """Each option's chance of each rank, and its central weights."""
    weights = np.random.default_rng(0).dirichlet(np.ones(CRITERIA), draws)
    order = (-(weights @ SCORES.T)).argsort(axis=1)
    cells = (order * OPTIONS + np.arange(OPTIONS)).ravel()
    counts = np.bincount(cells, minlength=OPTIONS**2).reshape(OPTIONS, OPTIONS)
    sums = [np.bincount(order[:, 0], column, OPTIONS) for column in weights.T]
    return counts / draws, np.transpose(sums) / np.maximum(counts[:, :1], 1)


def ranks():
    model = table_model(corners={"unranked": NAMES}).model
    joint, ours = fastest(lambda: joint_draws(Question(model), JointRequest(), []))
    (chances, _), theirs = fastest(lambda: ranks_by_hand(joint.draws))
    found = np.array([[*option.ranks.values()] for option in joint.options])
    assert np.abs(found - chances).max() < 0.02
    return f"Ranks of {OPTIONS} options / NumPy on {joint.draws:,} draws", ours, theirs, 3


def stakeholders(name, written, children):
    points = np.random.default_rng(1).integers(10, 101, (SCENARIOS, len(children))).tolist()
    swings = [{"swings": dict(zip(children, row, strict=True))} for row in points]
    scenarios = {f"s{i}": {"corners": corners} for i, corners in enumerate(swings)}
    model = written(corners=swings[0], scenarios=scenarios)
    evaluation, once = fastest(lambda: deun_cli.evaluate(model), 30)
    comparison, together = fastest(lambda: deun_cli.compare(model), 30)
    assert comparison.scenarios[0].optimal == evaluation.optimal
    return f"`compare` on {SCENARIOS} scenarios / `evaluate`, {name}", together, once, 1.5


def river(**preferences):
    return deun_cli.load(deun_cli.load(MODELS / "river.yaml").source.document.data | preferences)


def run(_):
    rows = [
        ranks(),
        stakeholders("the river", river, ["nature", "cost"]),
        stakeholders(f"{OPTIONS} options", table_model, NAMES),
    ]
    print_table(
        ["Preferences", "ms", "Ratio", "Target"],
        [
            [
                name,
                f"{1e3 * a:.0f} / {1e3 * b:.0f}",
                f"{a / b:.1f}x",
                f"{most}x, {verdict(a / b <= most)}",
            ]
            for name, a, b, most in rows
        ],
    )
