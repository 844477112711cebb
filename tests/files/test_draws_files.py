"""Which rows of a file are draws, what they weigh, and the layouts that are not read."""

import math
import re

import pytest
from support import codes

import deun_cli
from deun_cli.views.report.inputs import parameter_entries

STAN = "lp__,log_p__,log_g__,x\n0,0,0,9\n0,-3.1,-0.5,1\n0,-2.9,0,2\n"
ARVIZ = """chain,draw,"('posterior', 'x')","('posterior', 'b[0]', 0)"\n0,0,1,2\n0,1,3,4\n"""


@pytest.fixture
def load(tmp_path):
    def loaded(*files, keys="", formula="p.x"):
        names = [f"{i}.csv" for i in range(len(files))]
        for name, text in zip(names, files, strict=True):
            (tmp_path / name).write_text(text)
        draws = names[0] if len(names) == 1 else names
        text = f"parameters:\n  p: {{draws: {draws}, {keys}}}\nmaximize: {formula}\n"
        (tmp_path / "m.yaml").write_text(text)
        return deun_cli.load(tmp_path / "m.yaml")

    return loaded


def mean(loaded):
    return deun_cli.evaluate(loaded).expected_value


def refusal(load, *files, **written):
    with pytest.raises(deun_cli.ModelError) as caught:
        load(*files, **written)
    return str(caught.value)


@pytest.mark.parametrize(
    "files",
    [
        ["index,warmup,x\n0,1,9\n1,0,1\n2,1,NA\n3,0,2\n"],
        ['"Warmup";"x"\nTRUE;9,5\nFALSE;1,0\nFALSE;2,0\n'],
        ["warmup,x\nTrue,9\n", "warmup,x\nFalse,1\nFalse,2\n"],
        [STAN],
        [f"# method = variational\n{STAN}"],
        [f"# method = variational\n{STAN}" * 2],
        ["# method = variational\nlp__,x\n# eta = 1\n0,9\n0,1\n0,2\n"] * 2,
        [STAN.replace("0,0,0,9\n", "")],
        ["# method = sample\nlp__,x\n0,1\n0,2\n"],
    ],
)
def test_warm_up_and_variational_means_are_no_draws(load, files):
    loaded = load(*files)
    assert mean(loaded) == pytest.approx(1.5)
    assert loaded.model.uncertain == ("p.x",) and not codes(loaded.model)


def test_a_warmup_that_is_no_flag_is_a_parameter(load):
    assert mean(load("warmup\n1\n5\n", formula="p.warmup")) == 3


def test_columns_in_memory_are_read_alike():
    columns = {"x": [9, 1, 2, 7], "warmup": [True, 0, 0, 0], "log_weight": [0, 0, 0, -math.inf]}
    loaded = deun_cli.load({"parameters": {"p": {"draws": columns}}, "maximize": "p.x"})
    assert mean(loaded) == pytest.approx(1.5)


@pytest.mark.parametrize("title", [".log_weight", "log_weight"])
@pytest.mark.parametrize("level", [-900, 0, 900])
def test_log_weights_keep_one_scale_across_files(load, title, level):
    rows = [f"1,{level}\nNaN,-Inf", f"5,{level + 1}", "100,-inf"]
    files = [f"x,{title}\n{text}\n" for text in rows]
    for keys in ("", f"weight: {title}"):
        assert mean(load(*files, keys=keys)) == pytest.approx((1 + 5 * math.e) / (1 + math.e))


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (["x,log_weight\n1,-Inf\n"], "no row is a draw"),
        (["x,warmup\n1,1\n"], "no row is a draw"),
        (["x,log_weight\n1,-Inf\n2,0\n3,Inf\n"], "0.csv:4:2: 'Inf' in 'log_weight'"),
        (["x,log_weight\n1,0\n", "x\n2\n"], "not have the same columns"),
        (["log_weight\n0\n"], "no column holds draws"),
    ],
)
def test_draws_that_cannot_be_weighed_are_refused(load, files, said):
    assert said in refusal(load, *files)


def test_negative_weights_are_logs_once_they_are_called_so(load):
    assert "call it log_weight" in refusal(load, "x,lw\n1,0\n5,-1\n", keys="weight: lw")
    loaded = load("x,log_weight\n1,0\n5,-1\n", keys="weight: log_weight")
    assert mean(loaded) == pytest.approx((math.e + 5) / (math.e + 1))


def test_a_log_weight_may_be_somebodys(load):
    data, formula = "x,log_weight\n1,4\n5,2\n", "p.x + p.log_weight"
    assert "`weight: none`" in refusal(load, data, formula=formula)
    assert mean(load(data, keys="weight: none", formula=formula)) == 6


@pytest.mark.parametrize(("keys", "said"), [("", ", weighted by log_weight"), ("weight: none", "")])
def test_the_report_says_what_weights_the_rows(load, keys, said):
    (entry,) = parameter_entries(load("x,log_weight\n1,4\n5,2\n", keys=keys).model, {})
    assert entry.lines[0].text == f"2 draws from 0.csv{said}"


@pytest.mark.parametrize("title", ["weight", "Weights"])
def test_the_model_must_say_what_an_unused_weight_is(load, title):
    data = f"x,{title}\n1,3\n5,1\n"
    weighted, alike = re.findall("`(weight: .*?)`", refusal(load, data))
    assert (mean(load(data, keys=weighted)), mean(load(data, keys=alike))) == (2, 3)
    assert mean(load(data, formula="p.x * p." + title.lower())) == 4
    assert "`weight: none`" in refusal(load, data + "2,NA\n")
    assert "weight: none" not in refusal(load, data, formula=f"p.x + (p.{title}")


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("1001  0.5\n1002  0.7\n1001  5\n1002  6\n", "read.coda"),
        ("1\t0.5\n2\t0.7\n1\t5\n2\t6\n", "read.coda"),
        ("x 1 2\nb[1] 3 4\n", "read.coda"),
        ("0.5,1\n0.7,2\n", "names the columns"),
        ("Iteration,Chain,Parameter,value\n1,1,x,1\n2,1,x,2\n1,1,b,3\n2,1,b,4\n", "'Parameter'"),
        (".variable,.value\nx,1\nx,2\nb,3\nb,4\nb,5\n", "long form"),
        ("draw,arm,x,cost\n1,a,1,2\n1,b,2,3\n2,a,3,4\n2,b,4,5\n", "draw and 'arm'"),
        ("chain,draw,x_dim_0,x\n0,0,0,1\n0,0,1,2\n0,1,0,3\n0,1,1,4\n", "draw and 'x_dim_0'"),
        (".draw,i,x\n1,1,1\n2,1,2\n1,2,3\n2,2,4\n", "pivot_wider"),
        (ARVIZ, "include_coords=False"),
    ],
)
def test_other_layouts_are_told_what_they_are(load, data, said):
    assert said in refusal(load, data)


def test_an_element_with_a_tuple_for_a_name_is_told_so(load):
    assert "0.csv:1:4: ArviZ" in refusal(load, ARVIZ, formula="p.b[0]")
    assert mean(load("""x,"('b[0]', 0)"\n1,2\n3,4\n""")) == 2


@pytest.mark.parametrize(
    "data",
    [
        '"","x","b[1]"\n"1001",1,5\n"1002",4,6\n',  # from read.coda
        ",chain,draw,x,b[0]\n0,0,0,1,1\n1,0,1,2,1\n2,1,0,3,0\n3,1,1,4,0\n",  # from ArviZ
        "walker,iteration,x\n1,1,1\n2,1,2\n1,2,3\n2,2,4\n",
        ".draw,k,x\n1,0,1\n1,0,1\n2,1,4\n2,1,4\n",  # resampled
        "name,value,x\nlow,0,1\nhigh,1,4\n",
    ],
)
def test_wide_files_are_not_taken_for_long_ones(load, data):
    assert mean(load(data)) == pytest.approx(2.5)
