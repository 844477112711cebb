import csv
import io
import json
import os
import signal
import subprocess
import sys
import zipfile

import jsonschema
import pytest
import yaml
from support import MODELS, ROOT, attribute, example, example_text, flat, run

import deun_cli
from deun_cli.commands.main import main
from deun_cli.views.schemas import SCHEMAS

MEALS, JOBS = MODELS / "school-meals.yaml", MODELS / "job-offers.yaml"
EXAMPLES = sorted(path.stem for path in MODELS.glob("*.yaml"))


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ([MEALS, "--expect", "increase"], 0),
        ([MEALS, "--expect", "decrease"], 1),
        ([MEALS, "--expect", "incrase"], 2),
        ([MEALS, "--strict"], 1),
        ([MEALS, "--strict", "--outside", "clip"], 0),
        ([JOBS, "--set", "startup_pay=100", "--expect", "startup"], 0),
        ([JOBS, "--set", "pay=100"], 2),
        ([JOBS, "--set", "startup_pay=1,5"], 2),
        ([JOBS, "--tolerance", "0"], 2),
        ([JOBS, "--json", "--csv"], 2),
        (["no-such-file.yaml"], 2),
        ([MODELS], 2),
    ],
)
def test_exit_codes_of_evaluate(words, code):
    assert run("evaluate", *words).exit_code == code


def test_warnings_go_to_standard_error_and_into_the_json():
    done = run("evaluate", MEALS, "--json", "--verbose")
    assert [w["code"] for w in json.loads(done.stdout)["warnings"]] == ["mass_outside_range"] * 2
    assert "28.1% of cohesion" in done.stderr and "largest clique" in done.stderr


def test_many_files_give_a_line_each(tmp_path):
    (tmp_path / "bad.yaml").write_text("nodez: {}")
    done = run("validate", JOBS, tmp_path / "bad.yaml", "--json")
    good, bad = map(json.loads, done.stdout.splitlines())
    assert (done.exit_code, good["valid"], bad["errors"][0]["line"]) == (2, True, 1)
    done = run("check", JOBS, MEALS, "--json")
    assert [json.loads(line)["decomposable"] for line in done.stdout.splitlines()] == [True, False]


def test_users_text_stays_text_and_ties_are_marked():
    options = ["[bold]x[/]", ":smile:", "=1+1"]
    data = {
        "name": "[/oops]",
        "decisions": {"d": options},
        "nodes": {"y": attribute({"mean": 0, "sd": 1})},
    }
    shown = run("evaluate", "-", stdin=data).stdout
    assert (
        all(f"{option} 0.5000 0.0000 tied" in flat(shown) for option in options)
        and "[/oops]" in shown
    )
    rows = list(csv.DictReader(io.StringIO(run("evaluate", "-", "--csv", stdin=data).stdout)))
    assert [row["option"] for row in rows] == [*options[:2], "'=1+1"]


def test_long_names_wrap_and_numbers_stay_whole():
    data = {"decisions": {"d": ["w" * 150, "b"]}, "nodes": {"y": attribute({"mean": 0, "sd": 1})}}
    shown = run("evaluate", "-", stdin=data).stdout
    assert max(map(len, shown.splitlines())) <= 80 and shown.count("0.5000") == 3


@pytest.mark.parametrize("name", main.list_commands(None))
def test_every_command_has_an_example_in_its_help(name):
    assert f"Example: deun {name}" in flat(run(name, "--help").stdout)
    assert name in run("--help").stdout


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_print_evaluate_and_fit_the_schema(name):
    printed = run("example", name).stdout
    assert printed.startswith("# yaml-language-server: $schema=") and name in run("example").stdout
    assert run("evaluate", "-", "--tolerance", "1e-3", stdin=printed).exit_code == 0
    jsonschema.validate(yaml.safe_load(example_text(name)), json.loads(run("schema").stdout))


@pytest.mark.parametrize("name", SCHEMAS)
def test_schemas_are_current_and_results_fit_them(name):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    assert json.loads(run("schema", name).stdout) == schema, "see docs/code.md to regenerate"
    flags = ["--cost", "cost", "--effect", "qalys"] * (name == "tradeoff")
    files = ["side-effects", "clinic-pilot"][: 1 if flags or name == "sensitivity-of" else 2]
    files = ["river"] if name == "compare" else files
    for file in files if name not in ("model", "fit", "import", "elicit") else ():
        only = ["p_side"] * (name == "voi" and file == files[0])
        command = name.removesuffix("-of")
        only += ["--of", "cost"] * (name != command)
        printed = run(command, MODELS / f"{file}.yaml", *only, *flags, "--json").stdout
        jsonschema.validate(json.loads(printed), schema)


def test_the_api_has_the_names_of_the_json_and_the_flags():
    result = deun_cli.evaluate(example("job-offers"), set={"startup_pay": 100}, expect="startup")
    printed = json.loads(run("evaluate", JOBS, "--set", "startup_pay=100", "--json").stdout)
    assert set(printed) == set(vars(result))
    assert result.expected_utility == pytest.approx(0.6746680693841177, abs=1e-12)
    with pytest.raises(deun_cli.CheckFailed):
        deun_cli.evaluate(example("school-meals"), strict=True)


@pytest.mark.parametrize(
    ("words", "absent"),
    [
        (["--help"], {"numpy", "pydantic", "rich"}),
        (["evaluate", MEALS], {"scipy", "networkx", "matplotlib", "jinja2"}),
    ],
)
def test_start_up_imports_only_what_it_needs(words, absent):
    command = [sys.executable, "-X", "importtime", "-m", "deun_cli", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "click" in imported and not imported & absent


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    command = [sys.executable, "-m", "deun_cli", "example", "school-meals"]
    assert b"Free school meals" in subprocess.check_output(command, cwd=tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_long_work_shows_progress_and_ctrl_c_ends_it_cleanly():
    screen, terminal = os.openpty()
    words = ["evaluate", MEALS, "--method", "sampling", "--tolerance", "1e-12"]
    with subprocess.Popen(
        [sys.executable, "-m", "deun_cli", *words],
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(terminal)
        seen = b""
        while b"Sampling" not in seen:
            seen += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        while b"Interrupted" not in seen:
            seen += os.read(screen, 4096)
    os.close(screen)
    assert child.returncode == 130 and b"Traceback" not in seen
