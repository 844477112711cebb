"""Text is UTF-8, or in the encoding that is named for it. None is guessed."""

import json
import re

import pytest
from support import estimates, model, run

import deun_cli

NAMES = {
    "cp1250": "Plzeň",
    "cp1252": "durée",
    "cp1251": "Доход",
    "gbk": "收入水平",
    "shift_jis": "しゅうにゅう",
    "euc-kr": "소득수준",
}
WARDS = "decisions: {ward: [bébés, aînés]}\nminimize: price(ward)\n"
PRICES = "ward;cost\r\nbébés;120,5\r\naînés;80\r\n"
XML = """<?xml version="1.0" encoding="{}"?><smile><nodes><cpt id="a"><state id="{}"/>
<state id="b"/><probabilities>0.25 0.75</probabilities></cpt></nodes></smile>"""


def advised(done):
    """The first thing that an error says to write."""
    assert done.exit_code == 2
    return re.search("`(.*?)`", done.stderr)[1]


@pytest.mark.parametrize("encoding", NAMES)
def test_other_encodings_are_refused_until_named(encoding):
    saved = f"nodes: {{{NAMES[encoding]}: {{normal: {{mean: 1, sd: 1}}}}}}".encode(encoding)
    refused = run("outcomes", "-", stdin=saved)
    assert advised(refused) == "--encoding cp1252"
    assert "not UTF-8" in refused.stderr and encoding in refused.stderr
    assert NAMES[encoding] in run("outcomes", "-", "--encoding", encoding, stdin=saved).stdout


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_stray_byte_is_pointed_at(encoding, end):
    with pytest.raises(deun_cli.ModelError, match=r"m.yaml:2:10.*not UTF-8"):
        model(f"name: Café{end}nodes: {{é".encode(encoding) + b"\x92x: {}}")


@pytest.mark.parametrize(
    ("encoding", "said"),
    [("cp1252", ":2:3: this is not cp1252"), ("excel", "not an encoding"), ("hex", "not an enc")],
)
def test_a_wrong_name_is_refused(encoding, said):
    assert said in run("validate", "-", "--encoding", encoding, stdin=b"a:\n# \x81").stderr


def test_the_advice_on_a_wrong_name_mends_it(tmp_path):
    (tmp_path / "d.csv").write_bytes("ward,cost\nbébés,120\naînés,80\nÁvila,1\n".encode())
    path, table = tmp_path / "m.yaml", "tables: {price: {file: d.csv, by: ward, y: cost, %s}}"
    path.write_bytes((WARDS + table % "").encode("cp1252"))
    refused = run("evaluate", path, "--encoding", "cp1252")
    assert "d.csv:4:2: this is not cp1252" in refused.stderr
    path.write_bytes((WARDS + table % advised(refused)).encode("cp1252"))
    result = json.loads(run("evaluate", path, "--json", "--encoding", "cp1252").stdout)
    assert result["expected_value"] == 80


def test_a_data_file_has_an_encoding_of_its_own(tmp_path):
    (tmp_path / "d.csv").write_bytes(PRICES.encode("cp1252"))
    path, table = tmp_path / "m.yaml", "tables: {price: {file: d.csv, by: ward, y: cost, %s}}"
    path.write_bytes((WARDS + table % "").encode())
    refused = run("evaluate", path)
    assert "d.csv:2:2: this is not UTF-8" in refused.stderr
    for key, saved_as, flags in [
        (advised(refused), "utf-8", []),
        ("", "cp1252", ["--encoding", "cp1252"]),
        ("encoding: cp1252", "mac-roman", ["--encoding", "mac-roman"]),
    ]:
        path.write_bytes((WARDS + table % key).encode(saved_as))
        result = json.loads(run("evaluate", path, "--json", *flags).stdout)
        assert (result["optimal"], result["expected_value"]) == (["aînés"], 80)


@pytest.mark.parametrize(
    ("parameter", "data", "mean"),
    [
        ("{draws: [d.csv, d.csv], encoding: cp1250}", "ň\n1\n4\n", 2.5),
        ("{multinormal: {mean: {ň: 3}, covariance: d.csv, encoding: cp1250}}", "ň\n4\n", 3),
        ("{draws: e.csv, encoding: utf-8}", '"ň","a,b"\n1,0\n2,0\n', 1.5),
    ],
)
def test_draws_and_covariances_take_an_encoding(tmp_path, parameter, data, mean):
    (tmp_path / "d.csv").write_bytes(data.encode("cp1250"))
    (tmp_path / "e.csv").write_bytes(data.encode("utf-8-sig"))
    (path := tmp_path / "m.yaml").write_text(f"parameters: {{p: {parameter}}}\nmaximize: p.ň")
    assert deun_cli.evaluate(deun_cli.load(path)).expected_value == pytest.approx(mean)


@pytest.mark.parametrize(
    "part",
    [
        "tables: {t: {points: [[0, 1]], encoding: gbk}}",
        "parameters: {p: {value: 1, encoding: gbk}}",
    ],
)
def test_an_encoding_needs_a_file(part):
    with pytest.raises(deun_cli.ModelError, match=r"`encoding` (does not apply|applies only) to"):
        model(f"{part}\nmaximize: 1")


def test_fit_reads_a_csv_from_excel_beside_a_model_in_either_encoding(tmp_path):
    path, data = tmp_path / "m.yaml", tmp_path / "d.csv"
    data.write_bytes("durée\r\n1\r\n2\r\n6\r\n".encode("cp1252"))
    path.write_bytes("nodes: {durée: {}}".encode())
    refused = run("fit", path, data)
    assert estimates(run("fit", path, data, "--json", *advised(refused).split()))[0]["value"] == 3
    path.write_bytes("nodes: {durée: {}}".encode("cp1252"))
    assert "`--encoding cp1252`" in refused.stderr
    assert estimates(run("fit", path, data, "--json", "--encoding", "cp1252"))[0]["value"] == 3


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("ISO-8859-1", "durée"), ("windows-1250", "Plzeň"), ("Shift_JIS", "収入"), ("UTF-16", "ň")],
)
def test_xml_follows_its_declaration(encoding, name):
    saved = XML.format(encoding, name).encode(encoding)
    assert model(saved).model.spec.nodes["a"].states == [name, "b"]


@pytest.mark.parametrize("declared", ["UTF-16", "ANSI-1"])
def test_a_false_declaration_is_refused_until_the_encoding_is_named(declared):
    saved = XML.format(declared, "ň").encode()
    flags = advised(run("import", "-", stdin=saved)).split()
    assert "ň" in run("import", "-", *flags, stdin=saved).stdout
