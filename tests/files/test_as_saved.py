"""Files as people and other tools really save them."""

import json
import stat

import pytest
from support import CASES, codes, flat, model, run

import deun_cli

PLAIN = "decisions: {d: [a, b]}\nedges: {probabilistic: [d -> x]}\nnodes: {x: {unit: kg}}\n"


def fitted(tmp_path, text, data, *flags):
    (tmp_path / "m.yaml").write_text(text)
    (tmp_path / "d.csv").write_text(data)
    return run("fit", tmp_path / "m.yaml", tmp_path / "d.csv", "--json", *flags)


def estimates(done, node=0, group=0):
    return [
        e["value"] for e in json.loads(done.stdout)["nodes"][node]["groups"][group]["estimates"]
    ]


def test_fit_keeps_what_is_impossible_and_names_replaced_parameters():
    done = run("fit", CASES / "knee.yaml", CASES / "knee.csv", "--json")
    assert estimates(done, node=1)[2] == 0
    assert "p_severe" in done.stderr


def test_an_open_quote_is_an_error(tmp_path):
    done = fitted(tmp_path, PLAIN, 'd,x,note\na,1,\na,2,\nb,3,\nb,4,"open\nb,5,\nb,6,\n')
    assert done.exit_code == 2 and "d.csv:5:" in done.stderr


def test_percentages(tmp_path):
    text = (CASES / "in-percent.yaml").read_text()
    assert estimates(fitted(tmp_path, text, "d,share\na,29%\na,31%\nb,4%\nb,6%\n"))[0] == 30
    assert "no % sign" in fitted(tmp_path, text, "d,share\na,29%\na,31\nb,4%\nb,6%\n").stderr


def test_a_word_in_an_unused_column_makes_no_total(tmp_path):
    done = fitted(tmp_path, PLAIN, "d,x,size\na,1,big\na,2,big\nb,3,big\nb,7,average\n")
    assert estimates(done, group=1)[0] == 5


def test_a_json_name_gets_json_and_a_copy_stays_private(tmp_path):
    (tmp_path / "m.yaml").touch(0o600)
    out = tmp_path / "out.json"
    fitted(tmp_path, PLAIN, "d,x\na,1\na,2\nb,3\nb,7\n", "-o", out)
    assert json.loads(out.read_text())["nodes"]["x"]["normal"][1]["mean"] == 5
    assert stat.S_IMODE(out.stat().st_mode) == 0o600


def test_elicit_asks_again_when_a_range_has_changed(tmp_path):
    node = "  {}: {{range: {{worst: 0, best: 9}}, utility: {{rate: 0}}}}\n"
    (path := tmp_path / "m.yaml").write_text("nodes:\n" + node.format("x") + node.format("y"))
    assert "--corners table" in flat(
        run("elicit", path, "--corners", "table", stdin="30%\n").stderr
    )
    path.write_text(path.read_text().replace("best: 9", "best: 90", 1))
    assert run("elicit", path, "--corners", "table", stdin="40%\n").exit_code == 1


def chances(text, node):
    return deun_cli.outcomes(model(text), [node]).options[0].nodes[node].p


XMLBIF = """<?xml version="1.0"?><BIF><NETWORK>
<VARIABLE><NAME>a</NAME><OUTCOME>t</OUTCOME><OUTCOME>f</OUTCOME></VARIABLE>
<VARIABLE><NAME>b</NAME><OUTCOME>t</OUTCOME><OUTCOME>f</OUTCOME></VARIABLE> <!- a short comment ->
<PROBABILITY><FOR>a</FOR><TABLE>20 80</TABLE></PROBABILITY>
<PROBABILITY><FOR>b</FOR><GIVEN>a</GIVEN><TABLE>.9 .1 .3 .7</TABLE></PROBABILITY>
</NETWORK></BIF>"""


def test_xmlbif_may_have_percentages_and_short_comments():
    assert chances(XMLBIF, "b")["t"] == pytest.approx(0.2 * 0.9 + 0.8 * 0.3)
    assert codes(model(XMLBIF).model) == ["percent_table"]


@pytest.mark.parametrize("doctype", ["", "<!DOCTYPE BIF [<!ELEMENT A ( #PCDATA | )>]>"])
def test_xmlbif_0_2_is_refused_by_name(doctype):
    """Its tables run in another order, so it must not pass for 0.3."""
    text = XMLBIF.replace("OUTCOME", "VALUE").replace("<BIF>", f"{doctype}<BIF>")
    refused = run("validate", "-", stdin=text)
    assert refused.exit_code == 2 and "this is an XMLBIF 0.2 file" in refused.stderr


def test_xdsl_intervals_name_their_states():
    text = """<smile><nodes><cpt id="a"><state/><state/><intervals>0 5 9</intervals>
    <probabilities>0.25 0.75</probabilities></cpt></nodes></smile>"""
    assert chances(text, "a") == {"0 to 5": 0.25, "5 to 9": 0.75}


def test_saved_evidence_is_named():
    text = """network n {} variable a {type discrete [2] {t, f}; property observed t;}
    probability (a) {table 0.5 0.5;}"""
    assert codes(model(text).model) == ["evidence_kept"]


def test_json_names_may_be_integers():
    cpds = {
        "1": {"coefficients": {"(Intercept)": [2]}, "variance": [1], "parents": []},
        "2": {"coefficients": {"(Intercept)": [1], "1": [3]}, "variance": [1], "parents": [1]},
    }
    loaded = model({"nodes": [1, 2], "arcs": [[1, 2]], "cpds": cpds})
    assert deun_cli.outcomes(loaded).options[0].nodes["2"].mean == 7


def test_validate_says_what_is_lacking():
    assert "'x' has no distribution" in run("validate", "-", stdin=PLAIN).stdout


def test_load_takes_a_mapping_and_dir_lists_the_api():
    loaded = deun_cli.load({"nodes": {"x": {"normal": {"mean": 3, "sd": 1}}}})
    assert deun_cli.outcomes(loaded).options[0].nodes["x"].mean == 3
    assert set(deun_cli.__all__) <= set(dir(deun_cli))


def test_mermaid_and_latex_take_any_name():
    assert "direction TB" not in run("draw", "-", stdin="nodes: {direction TB: {}}").stdout
    many = {"edges": {"probabilistic": [f"a -> n{i}" for i in range(501)]}}
    assert "Mermaid renders at most" in run("draw", "-", stdin=many).stderr
    latex = run("explain", "-", "--latex", stdin="edges: {utility: [Доход -> b]}").stdout
    assert all(line.isascii() or line.startswith("%") for line in latex.splitlines())
