"""The docs' examples are run. `python tests/test_docs.py` rewrites their output and the schemas."""

import re
import shlex
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from support import MODELS, ROOT, model, run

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
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readmes_model_is_the_bundled_one():
    shown = model(re.search(r"```yaml\n(.*?)```", PAGES[0].read_text(), re.S)[1]).model
    assert repr(shown.network) == repr(
        model((MODELS / "job-offers.yaml").read_text()).model.network
    )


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
    for each in PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            each.write_text(refreshed(each, Path(scratch)))
    (ROOT / "docs" / "network.svg").write_text(run(*PICTURE).stdout)
    for each in SCHEMAS:
        (ROOT / "schemas" / f"{each}.schema.json").write_text(schema_text(each))
