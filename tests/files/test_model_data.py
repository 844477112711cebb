"""Tables, draws and covariances from files, as people and programs save them."""

import gzip
import hashlib
import json
import os

import numpy as np
import pytest
from openpyxl import Workbook
from support import MODELS, codes, flat, run

import deun_cli

RATES = "age,sex,rate\n60,f,0.01\n70,f,0.03\n60,m,0.02\n70,m,0.06\n"
BY_SEX = """
tables:
  risk: {file: data.csv, x: age, by: sex, y: rate}
nodes:
  sex: {states: [f, m], categorical: {p: [0.25, 0.75]}}
maximize: risk(65, sex)
"""
DRAWS = "parameters:\n  post: {draws: data.csv}\nmaximize: post.a * post.b\n"
PRODUCT = (1 * 2 + 3 * 5 + 0.5 * 4) / 3


@pytest.fixture
def load(tmp_path):
    def loaded(text, data, name="data.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        (tmp_path / "m.yaml").write_text(text.replace("data.csv", name))
        return deun_cli.load(tmp_path / "m.yaml")

    return loaded


def value(model, **asked):
    return deun_cli.evaluate(model, **asked).expected_value


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("data.csv", RATES),
        ("data.csv.gz", gzip.compress(RATES.encode(), mtime=0)),
        ("data.csv", RATES.replace("\n", "\r\n").encode("utf-8-sig")),
        ("data.tsv", RATES.replace(",", "\t").encode("utf-16")),
        ("data.csv", "Rates;;\n\n" + RATES.replace(",", ";").replace(".", ",").upper()),
        ("data.txt", "A table\n\n  " + RATES.replace(",", "   ").replace("70", "70+")),
        ("data.csv", RATES + "Source: made up,,\n"),
        ("data.csv", "# made up\n" + RATES + "# the end\n"),
        ("data.csv", "sex,note,rate,age\nm,,6%,70\nf,x,3%,70\nf,,1%,60\nm,,2%,60\n"),
    ],
)
def test_a_table_reads_alike_however_it_is_saved(load, name, data):
    assert value(load(BY_SEX, data, name)) == pytest.approx(0.25 * 0.02 + 0.75 * 0.04)


def test_a_workbook_is_looked_up_by_two_states(tmp_path):
    book = Workbook()
    for title, factor in (("old", 1), ("new", 2)):
        sheet = book.create_sheet(title)
        sheet.append(["ward", "payer", "cost"])
        for i, (ward, payer) in enumerate([("a", 1), ("a", 2), ("b", 1), ("b", 2)]):
            sheet.append([ward, payer, factor * 10**i])
    book.save(tmp_path / "costs.xlsx")
    text = (
        "tables:\n  tariff: {file: costs.xlsx, sheet: new, by: [ward, payer], y: cost}\n"
        "decisions: {ward: [a, b]}\n"
        "nodes:\n  payer: {states: [1, 2], categorical: {p: [0.9, 0.1]}}\n"
        'minimize: tariff(ward, payer) + tariff("a", 1)'
    )
    (path := tmp_path / "m.yaml").write_text(text)
    found = deun_cli.evaluate(deun_cli.load(path)).options
    assert [row.expected_value for row in found] == pytest.approx([5.8, 382])
    path.write_text(text.replace("sheet: new, ", ""))
    with pytest.raises(deun_cli.ModelError, match="Choose one with `sheet`"):
        deun_cli.load(path)


@pytest.mark.parametrize(
    ("text", "data", "place", "words"),
    [
        (
            BY_SEX.replace("y: rate", "y: rates"),
            RATES,
            "data.csv:1:1",
            "'rate'? It is named at m.yaml:3:",
        ),
        (BY_SEX, RATES + "60,F,0.5\n", "data.csv:6:1", "line 2 both apply when age is 60"),
        (BY_SEX, RATES.replace("70,m,0.06\n", ""), "data.csv:4:1", "age is 70 and sex is m"),
        (BY_SEX, RATES.replace("0.03", "NA"), "data.csv:3:3", "has no value"),
        (BY_SEX, RATES.replace("0.03", "3 pct"), "data.csv:3:3", "is not a number"),
        (BY_SEX, RATES.replace("70,f", "70,"), "data.csv:3:2", "Repeat it in every row"),
        (
            BY_SEX.replace("[f, m]", "[f, men]"),
            RATES.replace(",m,", ",mens,"),
            "m.yaml:6:20",
            "Is it 'mens'",
        ),
        (BY_SEX.replace("65, sex", "65"), RATES, "m.yaml:6:11", "Write risk(age, sex)"),
        (BY_SEX.replace("65, sex", "sex, 65"), RATES, "m.yaml:6:16", "Write risk(age, sex)"),
        (BY_SEX.replace("65, sex", '"f", 65'), RATES, "m.yaml:6:16", "Write risk(age, sex)"),
        (BY_SEX.replace("data.csv", "dato.csv"), RATES, "m.yaml:3:16", "Did you mean 'data.csv'"),
        (BY_SEX.replace("data.csv", "m.yaml"), RATES, "m.yaml:3:16", "is not a data file"),
        (DRAWS, "a,b\n1,2\n3,\n", "m.yaml:3:20", "data.csv:3:2"),
        (DRAWS, "a,b\n1,2\n#DIV/0!,1\n3,4\n", "m.yaml:3:11", "data.csv:3:1"),
        (DRAWS, "a,c\n1,2\n", "m.yaml:3:20", "Did you mean 'post."),
        (DRAWS, "1,2\n3,4\n", "data.csv:1:1", "names the columns"),
        (
            DRAWS.replace("csv}", "csv, weight: w}"),
            "a,b,w\n1,2,1\n1,2,-1\n",
            "data.csv:3:3",
            "negative",
        ),
    ],
)
def test_a_fault_says_where_it_is(load, text, data, place, words):
    with pytest.raises(deun_cli.ModelError) as raised:
        value(load(text, data))
    (error,) = raised.value.errors
    assert f"{os.path.basename(error.file)}:{error.line}:{error.column}" == place
    assert words in flat(error.message)


def test_only_a_regular_file_of_a_data_kind_is_opened(tmp_path):
    (tmp_path / "notes.md").write_text("private,words\n1,2\n")
    (tmp_path / "link.csv").symlink_to(tmp_path / "notes.md")
    os.mkfifo(tmp_path / "pipe.csv")
    for name in ("notes.md", "link.csv", "pipe.csv"):
        (tmp_path / "m.yaml").write_text(BY_SEX.replace("data.csv", name))
        done = run("validate", tmp_path / "m.yaml")
        assert done.exit_code == 2 and "m.yaml:3:" in done.stderr and "private" not in done.stderr


@pytest.mark.parametrize(
    "data",
    [
        "a,b\n1,2\n3,5\n0.5,4\n",
        "A, B\n1, 2\n3, 5\n0.5, 4\n",
        '"","a","b"\n"1",1,2\n"2",3,5\n"3",0.5,4\n',
        '"a" "b"\n"1" 1 2\n"2" 3 5\n"3" 0.5 4\n',
        '"";"a";"b"\n"1";1;2\n"2";3;5\n"3";0,5;4\n',
        "X,a,b,.chain,.iteration,.draw\n1,1,2,1,1,1\n2,3,5,1,2,2\n3,5e-1,4,1,3,3\n",
        "# a,b\n1.0e+00,2.0e+00\n3.0e+00,5.0e+00\n5.0e-01,4.0e+00\n",
        "# model\nlp__,a,b\n0,9,9\n# Adaptation terminated\n# 1, 1\n0,1,2\n0,3,5\n# Elapsed\n"
        "# model\nlp__,a,b\n0,8,8\n# Adaptation terminated\n0,0.5,4\n",
    ],
)
def test_draws_read_as_stan_r_and_numpy_write_them(load, data):
    model = load(DRAWS, data)
    assert value(model) == pytest.approx(PRODUCT, rel=1e-13)
    assert value(model, base_case=True) == pytest.approx(1.5 * 11 / 3, rel=1e-13)
    assert [name.lower() for name in model.model.uncertain] == ["post.a", "post.b"]


def test_draws_may_have_indices_weights_several_files_and_unused_gaps(load, tmp_path):
    (tmp_path / "two.csv").write_text('"t[1]","t[2,1]",w,junk\n3,5,3,1\n7,7,0,1\n')
    text = "parameters:\n  p: {draws: [data.csv, two.csv], weight: w}\nmaximize: p.t[1] * p.t[2,1]"
    found = deun_cli.evaluate(load(text, '"t[1]","t[2,1]",w,junk\n1,2,1,NaN\n'))
    assert found.expected_value == pytest.approx(47 / 4) and codes(found) == ["column_left_out"]
    assert (found.draws[0].rows, found.draws[0].effective_rows) == (2, pytest.approx(1.6))


@pytest.mark.parametrize(
    "covariance",
    [
        "[[4], [1, 9]]",
        "[[4, 1], [1, 9]]",
        "[[4, 1], [9]]",
        '"","b","a"\n"b",9,1\n"a",1,4\n',
        "4,1\n1,9\n",
        "a;b\n4;\n1;9\n",
        "4 1\n1 9\n",
    ],
)
def test_a_covariance_is_a_matrix_a_triangle_or_a_file(load, covariance):
    written = covariance if covariance.startswith("[") else "data.csv"
    text = f"parameters:\n  f: {{multinormal: {{mean: {{a: 1, b: 2}}, covariance: {written}}}}}\n"
    model = load(text + "maximize: f.a * f.b + 10 * f.a^2", covariance)
    assert value(model) == pytest.approx(2 + 1 + 10 * 5)
    assert value(model, given={"f.a": 3}) == pytest.approx(3 * 2.5 + 90)
    assert codes(deun_cli.evaluate(model, set={"f.a": 3})) == ["correlation_cut"]


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        ("[[4, 0], [1, 9]]", "differs on the two sides"),
        ("[[2], [7, 3]]", "larger than their variances allow"),
        ("[[-4], [1, 9]]", "variance of 'a' is negative"),
        ("[4, 9]", "needs a row for each"),
    ],
)
def test_a_covariance_that_cannot_be_is_refused(load, covariance, words):
    text = f"parameters:\n  f: {{multinormal: {{mean: {{a: 1, b: 2}}, covariance: {covariance}}}}}"
    with pytest.raises(deun_cli.ModelError, match=words):
        load(text + "\nmaximize: f.a", "")


class Frame:
    """As much of a data frame as is used."""

    def __init__(self, **columns):
        self.columns = columns

    def keys(self):
        return self.columns.keys()

    def __iter__(self):
        return iter(self.columns)

    def __getitem__(self, name):
        return np.array(self.columns[name])


@pytest.mark.parametrize("kind", [dict, Frame])
def test_the_api_takes_columns(kind):
    model = {
        "parameters": {"post": {"draws": kind(a=[1, 3, 0.5], b=[2, 5, 4])}},
        "tables": {"t": {"file": kind(k=["x", "y"], v=[1.5, 7]), "by": "k", "y": "v"}},
        "maximize": 'post.a * post.b + t("y")',
    }
    assert value(deun_cli.load(model)) == pytest.approx(PRODUCT + 7)


def test_validate_and_the_report_name_each_file(tmp_path):
    raw = (MODELS / "mortality.csv").read_bytes()
    known = {"file": "mortality.csv", "bytes": len(raw), "sha256": hashlib.sha256(raw).hexdigest()}
    assert json.loads(run("validate", MODELS / "hip.yaml", "--json").stdout)["data"] == [known]
    page = run("report", MODELS / "hip.yaml", "--base-case", "-o", "-").stdout
    assert known["sha256"] in page and "--base-case" in page


def test_an_example_brings_its_data(tmp_path):
    assert run("example", "hip", "-o", tmp_path / "hip.yaml").exit_code == 0
    asked = "--base-case", "--csv"
    printed = run("evaluate", "-", *asked, stdin=run("example", "hip").stdout).stdout
    assert printed == run("evaluate", tmp_path / "hip.yaml", *asked).stdout and "new" in printed
    (tmp_path / "mortality.csv").write_text("mine")
    assert run("example", "hip", "-o", tmp_path / "other.yaml").exit_code == 2
    assert (tmp_path / "mortality.csv").read_text() == "mine" and not (
        tmp_path / "other.yaml"
    ).exists()


def test_a_model_written_elsewhere_still_finds_its_data(load, tmp_path):
    load(BY_SEX, RATES)
    (tmp_path / "seen.csv").write_text("sex\nf\nm\n")
    (out := tmp_path / "out").mkdir()
    assert (
        run("fit", tmp_path / "m.yaml", tmp_path / "seen.csv", "-o", out / "m.yaml").exit_code == 0
    )
    assert value(deun_cli.load(out / "m.yaml")) == pytest.approx(0.03)


def test_bands_are_steps_from_their_lower_ends(load):
    text = "tables:\n  t: {file: data.csv, x: age, y: v, between: step}\n"
    text += "maximize: t(0.5) + t(4) + t(7)"
    data = "age,v\n<1,1\n1-4,20\n5 to 9,300\n10+,4000\n"
    assert value(load(text, data)) == 321
    with pytest.raises(deun_cli.ModelError, match="Write `between: step`"):
        load(text.replace(", between: step", ""), data)


def test_a_column_cannot_be_given_past_its_draws(load):
    model = load(DRAWS, "a,b\n1,2\n3,5\n")
    with pytest.raises(deun_cli.DeunError, match="run from 1 to 3"):
        value(model, given={"post.a": 4})
    assert value(model, set={"post.a": 4}) == 14


@pytest.mark.parametrize(
    ("opening", "closing"), [("```csv\n", "```\n"), ("~~~\n", "~~~"), ("", "```")]
)
def test_a_markdown_fence_is_no_row(load, tmp_path, opening, closing):
    rows = opening + "a,b\n1,2\n3,5\n0.5,4\n" + closing
    assert value(load(DRAWS, rows.encode("utf-16"))) == pytest.approx(PRODUCT)
    assert value(load(DRAWS, rows)) == pytest.approx(PRODUCT)
    done = run("fit", "-", tmp_path / "data.csv", "--json", stdin={"nodes": {"b": {"normal": {}}}})
    assert json.loads(done.stdout)["rows"] == 3
