"""The docs' examples are run. `python tests/test_docs.py` rewrites their output and the schemas."""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import published
import pytest
from support import MODELS, ROOT, evaluate, example_text, run, values

from deun_cli import limits
from deun_cli.views.schemas import SCHEMAS, schema_text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PICTURE = ("draw", MODELS / "school-meals.yaml", "--format", "svg")
BLOCK = re.compile(r"`([\w.-]+)`:\n\n```\w+\n(.*?)```|```console\n\$ deun (.*?)\n(.*?)```", re.S)


def refreshed(page, folder):
    """A block after "`name`:" is a file to save, and a console block a command to run."""
    shutil.copytree(MODELS, folder / "models")

    def replay(block):
        name, content, command, _ = block.groups()
        if name:
            (folder / name).write_text(content)
            return block[0]
        done = run(*shlex.split(command))
        lines = (done.stderr if done.exit_code == 2 else done.stdout).splitlines()
        return "\n".join(["```console", f"$ deun {command}", *map(str.rstrip, lines), "```"])

    with chdir(folder):
        return BLOCK.sub(replay, page.read_text())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_are_true(page, tmp_path):
    rounding = re.compile(r"about \de-1\d")
    assert rounding.sub("", page.read_text()) == rounding.sub("", refreshed(page, tmp_path))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w ]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "block", "name"), [("README.md", 0, "launch"), ("docs/format.md", 1, "job-offers")]
)
def test_a_model_shown_whole_is_the_bundled_one(page, block, name):
    shown = re.findall(r"```yaml\n(.*?)```", (ROOT / page).read_text(), re.S)[block]
    assert values(evaluate(shown)) == values(evaluate(example_text(name)))


def test_the_published_problems_come_out_as_printed():
    found = list(published.problems())
    for name, _, _, rows in found:
        for what, printed, ours, share in rows:
            if printed:
                figure = float(printed.replace(",", ""))
                assert ours == pytest.approx(figure, rel=share), (name, what)
    assert (ROOT / "docs" / "published.md").read_text() == published.page(found)


def test_the_recipes_for_time_do_what_they_say():
    text = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "time.md").read_text(), re.S)[-1]
    alive = np.cumprod([1] + [0.99] * 5 + [0.98] * 5 + [0.96] * 5)
    years = alive * 1.035 ** -np.arange(16) @ [0.5, *[1] * 14, 0.5]
    assert evaluate(text).expected_value == pytest.approx(years)


def test_every_warning_is_explained():
    source = "".join(path.read_text() for path in (ROOT / "deun_cli").rglob("*.py"))
    codes = set(re.findall(r'(?:Notice|\.warn)\(\s*"(\w+)"', source))
    explained = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "commands.md").read_text()))
    assert len(codes) > 30 and codes - explained == set()


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs" / "limits.md").read_text()
    for name in filter(str.isupper, vars(limits)):
        value = getattr(limits, name)
        assert (f"{value // 2**20} MiB" if name.endswith("BYTES") else f"{value:,}") in text, name


def test_the_readmes_picture_is_current():
    def words(svg):
        return sorted(re.findall(r">([^<>]+)</text>", svg)), svg.count("dasharray")

    assert words((ROOT / "docs" / "network.svg").read_text()) == words(run(*PICTURE).stdout)


if __name__ == "__main__":
    (ROOT / "docs" / "published.md").write_text(published.page(list(published.problems())))
    for each in PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            each.write_text(refreshed(each, Path(scratch)))
    (ROOT / "docs" / "network.svg").write_text(run(*PICTURE).stdout)
    for each in SCHEMAS:
        (ROOT / "schemas" / f"{each}.schema.json").write_text(schema_text(each))
