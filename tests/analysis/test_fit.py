import json

import numpy as np
import pytest
from hypothesis import given
from scipy.special import polygamma
from scipy.stats import linregress
from support import fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli.files.yaml.edit import set_keys

MODEL = """# About the herd.
decisions:
    diet: [grass, no]   # spaced as the user likes
edges:
    probabilistic: [diet -> weight gain, weight gain -> cost, diet -> mood]
nodes:
    weight gain:
        normal:
            mean: 065  # a guess
            sd: 1
        # About the range.
        range: { worst: 0, best: 2_000 }
        utility: {rate: 0}

    # Not in the data.
    rain: {normal: {mean: 1.10, sd: 2}}
"""
ROWS = [
    ("grass", 1635.5, 0.5, "calm"),
    ("no", 1870.25, 2.25, "calm"),
    ("grass", 790.5, 1.25, "wild"),
    ("no", 833.5, 1.5, "calm"),
]
HEADER = ("diet", "weight gain", "cost", "mood")


def table(rows=ROWS, gap=",", number=str, header=HEADER):
    lines = [header, *([c if isinstance(c, str) else number(c) for c in row] for row in rows)]
    return "".join(gap.join(line) + "\n" for line in lines)


def fit(folder, data, *flags, text=MODEL):
    (folder / "m.yaml").write_text(text)
    (folder / "d.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return run(
        "fit", folder / "m.yaml", folder / "d.csv", "-o", folder / "out.yaml", "--force", *flags
    )


def estimates(done):
    assert done.exit_code == 0, done.stderr
    return {
        n["node"]: [[e["value"] for e in g["estimates"]] for g in n["groups"]]
        for n in json.loads(done.stdout)["nodes"]
    }


def german(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


@pytest.mark.parametrize(
    "data",
    [
        table(),
        table().encode("utf-8-sig"),
        table(gap="\t").replace("\n", "\r\n").encode("utf-16"),
        ("F\u00fctterung;;\n;;\n" + table(gap=";", number=german) + ";;;\n\n").encode(),
        "sep=;\n"
        + table(gap=";", number=lambda x: f"{x:,}".replace(",", "\u00a0").replace(".", ",")),
        table(number=lambda x: f'"{x:,}"', header=(" Diet", "WEIGHT_GAIN ", "Cost", "mood")),
        table(gap=" , ").replace("grass", "Grass").replace("\n", "\r"),
        table([*ROWS, ("grass", "NA", "", "")]),
    ],
    ids=lambda _: "",
)
def test_data_as_spreadsheets_save_it(data, tmp_path):
    found = estimates(fit(tmp_path, data, "--json"))
    line = linregress([row[1] for row in ROWS], [row[2] for row in ROWS])
    assert found["cost"][0][:2] == pytest.approx([line.intercept, line.slope], rel=1e-6)
    assert found["weight gain"][0] == pytest.approx([1213, 845 / 2**0.5])
    assert found["mood"] == [[0.5, 0.5], [0.75, 0.25]]


def test_standard_errors_and_missing_cells_are_reported(tmp_path):
    result = json.loads(fit(tmp_path, table([*ROWS, ("no", "NA", 1, "calm")]), "--json").stdout)
    (cost,) = (node for node in result["nodes"] if node["node"] == "cost")
    line = linregress([row[1] for row in ROWS], [row[2] for row in ROWS])
    assert [e["standard_error"] for e in cost["groups"][0]["estimates"][:2]] == pytest.approx(
        [line.intercept_stderr, line.stderr]
    )
    assert (result["missing"], cost["rows"], list(result["left_alone"])) == (
        {"weight gain": 1},
        4,
        ["rain"],
    )


def test_comments_and_layout_survive(tmp_path):
    assert fit(tmp_path, table()).exit_code == 0
    written = (tmp_path / "out.yaml").read_text().splitlines()
    lost = [line.strip() for line in MODEL.splitlines() if line not in written]
    assert lost == ["mean: 065  # a guess", "sd: 1"] and "        # a guess" in written
    assert deun_cli.evaluate(deun_cli.load(tmp_path / "out.yaml")).optimal == ("no",)


@pytest.mark.parametrize(
    "text",
    [
        "nodes: {1.10: {unit: no}, b: {normal: {mean: 065, sd: 1}}}  # note",
        "nodes:\n  1.10: &a {normal: {mean: 065, sd: 1}}  # note\n  b: *a",
        "nodes:\n  1.10:  # note\n    normal: &n {mean: 065, sd: 1}\n  b:\n    normal: *n",
        "nodes:\n  1.10:  # note\n  b:\n    normal:\n    - {mean: 065, sd: 1}\n...\n",
    ],
)
def test_flow_style_and_anchors_can_be_edited(text):
    edited = set_keys(text, {("nodes", "1.10", "normal"): {"mean": 7, "sd": 2}}, "m")
    assert {n: float(x.intercept) for n, x in model(edited).model.network.normals.items()} == {
        "1.10": 7,
        "b": 65,
    }
    assert "# note" in edited


@fewer_cases(10)
@given(seeds)
def test_simulated_data_gives_back_the_model_that_made_it(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    option = rng.integers(2, size=4000)
    gain = rng.normal(1e6 + 50 * option, 10 + 20 * option)
    cost = rng.normal(3 - 0.5 * gain, 2)
    mood = np.where(rng.random(4000) < 0.2 + 0.5 * option, "calm", "wild")
    done = fit(
        tmp_path_factory.mktemp("fit"),
        table(zip(np.array(["grass", "no"])[option], gain, cost, mood, strict=True)),
        "--json",
    )
    truth = {
        "weight gain": [1e6, 10, 1e6 + 50, 30],
        "cost": [3, -0.5, 2],
        "mood": [0.2, 0.8, 0.7, 0.3],
    }
    for node in json.loads(done.stdout)["nodes"]:
        found = [e for group in node["groups"] for e in group["estimates"]]
        assert all(
            abs(e["value"] - true) < 5 * e["standard_error"]
            for e, true in zip(found, truth[node["node"]], strict=True)
        )
    assert not done.stderr


def test_it_warns_of_what_is_clearly_not_normal_or_not_linear(tmp_path):
    rng = np.random.default_rng(0)
    gain = rng.exponential(size=300)
    rows = [(("grass", "no")[i % 2], g, g * g + rng.normal(), "calm") for i, g in enumerate(gain)]
    assert "is clearly not normal" in flat(fit(tmp_path, table(rows)).stderr)
    said = fit(tmp_path, table(rows), text=MODEL + "    cost: {normal: {}}\n").stderr
    assert "cost is clearly not linear" in said and "weight gain are clearly not normal" in said


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (table(ROWS[:3]), "too few rows to fit 'weight gain' when diet is no"),
        (table([*ROWS[:3], ("", *ROWS[3][1:])]), "missing cell are not used: 1 in diet"),
        (
            table([(a, 5, c, d) for a, _, c, d in ROWS]),
            "cannot fit 'cost': its parents are collinear",
        ),
        (table(gap=";", number=lambda x: "1,250"), "--decimal point or --decimal comma"),
        (table(number=german), "more cells than the 4"),
        (table().replace("1.25", "1.25 kg"), "d.csv:4:3: '1.25 kg'"),
        (table().replace("grass", "gras", 1), "Did you mean 'grass'"),
        (table(header=("a", "b", "c", "d")), "no row near the top"),
        (table(header=("diet", "COST", "Cost", "x")), "more than one column"),
        (table([*ROWS, ("", 9, 9, "Total")], header=(*HEADER[:3], "note")), "looks like a total"),
        (table([]), "no rows below the header"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=lambda _: "",
)
def test_bad_data_is_named_and_nothing_is_written(data, said, tmp_path):
    done = fit(tmp_path, data)
    assert done.exit_code == 2 and said in flat(done.stderr)
    assert not (tmp_path / "out.yaml").exists()


def test_the_flag_settles_an_ambiguous_number(tmp_path):
    data = table([(a, f"1,{int(b) % 1000}", int(4 * c), d) for a, b, c, d in ROWS], gap=";")
    for mark, mean in (("point", 1712.5), ("comma", 1.7125)):
        assert (
            estimates(fit(tmp_path, data, "--decimal", mark, "--json"))["weight gain"][0][0] == mean
        )


def test_a_combination_with_no_rows_takes_the_prior_only_when_asked(tmp_path):
    text = "decisions: {drug: [old, new]}\nedges: {probabilistic: [drug -> result]}\n"
    text += "nodes: {result: {states: [alive, dead]}}\n"
    data = "drug,result\n" + "old,alive\n" * 8
    refused = fit(tmp_path, data, text=text)
    assert refused.exit_code == 2 and not (tmp_path / "out.yaml").exists()
    assert "when drug is new: none" in flat(refused.stderr) and "--prior 1" in flat(refused.stderr)
    done = fit(tmp_path, data, "--prior", 1, "--json", text=text)
    assert estimates(done)["result"] == [[0.9, 0.1], [0.5, 0.5]] and not done.stderr
    assert "prior alone" in fit(tmp_path, data, "--prior", 1, text=text).stdout


def test_a_normal_is_fitted_to_skewed_data_only_when_asked(tmp_path):
    costs = np.random.default_rng(0).lognormal(7, 1.2, 400)
    data = "cost\n" + "".join(f"{cost}\n" for cost in costs)

    def fitted(node):
        return fit(tmp_path, data, "--json", text=f"nodes: {{cost: {{{node}}}}}\n")

    refused = fitted("unit: pounds")
    said = flat(refused.stdout + refused.stderr)
    assert refused.exit_code == 2 and "node: `lognormal: {}` would fit" in said
    assert estimates(fitted("lognormal: {}"))["cost"][0] == pytest.approx([7, 1.2], abs=0.1)
    assert "`normal: {}`" in said
    assert estimates(fitted("normal: {}"))["cost"][0][0] == pytest.approx(costs.mean())


def fit_column(folder, values, node, *flags):
    data = "x\n" + "".join(f"{value!r}\n" for value in np.asarray(values).tolist())
    return fit(folder, data, *flags, text=f"nodes: {{x: {{{node}}}}}\n")


def test_the_standard_errors_of_a_gamma_are_those_of_its_information(tmp_path):
    values = np.random.default_rng(1).lognormal(3, 1, 200)
    (node,) = json.loads(fit_column(tmp_path, values, "gamma: {}", "--json").stdout)["nodes"]
    shape, scale = (x["value"] for x in node["groups"][0]["estimates"])
    information = [[polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]]
    errors = [x["standard_error"] for x in node["groups"][0]["estimates"]]
    assert errors == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information)) / 200), rel=0.04)


def test_a_few_zeros_and_ones_are_no_normal_and_their_prior_is_stated(tmp_path):
    values = [1] + [0] * 9
    refused = fit_column(tmp_path, values, "unit: cases")
    assert refused.exit_code == 2 and "`bernoulli: {}`" in refused.stderr
    said = flat(fit_column(tmp_path, values, "bernoulli: {}", "--uncertain").stdout)
    assert "the counts plus 1 for each outcome" in said and "None" not in said
    assert "alpha: 2, beta: 10" in (tmp_path / "out.yaml").read_text()


@pytest.mark.parametrize(
    ("shift", "sign", "helps"), [(1, 1, True), (-1, 1, False), (99, -1, False)]
)
def test_a_logarithm_is_advised_only_for_positive_values_skewed_right(shift, sign, helps, tmp_path):
    values = shift + sign * np.random.default_rng(0).exponential(size=300)
    assert ("logarithm" in fit_column(tmp_path, values, "normal: {}").stderr) == helps


def test_the_advice_on_a_node_that_only_edges_name_mends_it(tmp_path):
    text = 'decisions: {d: [a, b]}\nedges: {probabilistic: [d -> y]}\nmaximize: y == "up"\n'
    data = "d,y\na,up\nb,down\n"
    assert "or `nodes`, even if `edges`" in flat(fit(tmp_path, data, text=text).stderr)
    assert "a node with `states`" in flat(fit(tmp_path, data, text=text + "nodes: {y: {}}").stderr)
    assert fit(tmp_path, data, text=text + "nodes: {y: {states: [up, down]}}").exit_code == 0


@pytest.mark.parametrize("typed", ["calm.", "Calm", "\uff43\uff41\uff4c\uff4d"])
def test_another_spelling_of_a_label_is_no_new_state(typed, tmp_path):
    done = fit(tmp_path, f"x\ncalm\n{typed}\nwild\n", "--json", text="nodes: {x: {}}\n")
    (group,) = json.loads(done.stdout)["nodes"][0]["groups"]
    assert {x["of"]: x["value"] for x in group["estimates"]} == {"calm": 0.6, "wild": 0.4}
