"""The docs' examples are run. `python tests/test_docs.py` rewrites their output and the schemas."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import published
import pytest
from doc_pages import DOCS, GUIDE, PAGES, PICTURES, replayed, save_pictures, saved_files
from support import ROOT, evaluate, example_text, values

from deun_cli import limits
from deun_cli.views.schemas import SCHEMAS, schema_text

REFERENCE = DOCS / "reference"


def named(page):
    return str(page.relative_to(ROOT))


def but_for_rounding(text):
    return re.sub(r"about\s\de-1\d", "", text)


@pytest.mark.parametrize("page", [x for x in PAGES if x not in GUIDE], ids=named)
def test_the_examples_are_true(page, tmp_path):
    assert but_for_rounding(page.read_text()) == but_for_rounding(replayed(page, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDE, ids=named)
def test_the_guide_leads_to_what_it_shows(page, tmp_path):
    def words(svg):
        return sorted(re.findall(r">([^<>]+)</text>", svg)), svg.count("dasharray")

    assert but_for_rounding(page.read_text()) == but_for_rounding(replayed(page, tmp_path))
    assert list(tmp_path.glob("*.html"))
    for name in re.findall(r"\(pictures/(\w+\.svg)\)", page.read_text()):
        assert words((PICTURES / name).read_text()) == words((tmp_path / name).read_text())


def test_the_guide_and_the_readme_are_short():
    assert sum(len(page.read_text().split()) for page in [ROOT / "README.md", *GUIDE]) <= 7000


def test_the_index_has_every_page_of_the_reference():
    for folder in (REFERENCE, REFERENCE / "method"):
        linked = re.findall(r"\]\(([\w-]+\.md)", (folder / "README.md").read_text())
        assert {page.name for page in folder.glob("*.md")} - {*linked} == {"README.md"}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readmes_model_is_the_bundled_one():
    (shown,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    assert values(evaluate(shown)) == pytest.approx(values(evaluate(example_text("job-offers"))))


def test_the_published_problems_come_out_as_printed():
    found = list(published.problems())
    for name, _, _, rows in found:
        for what, printed, ours, share in rows:
            if printed:
                figure = float(printed.replace(",", ""))
                assert ours == pytest.approx(figure, rel=share), (name, what)
    assert (REFERENCE / "published.md").read_text() == published.page(found)


def test_the_recipes_for_time_do_what_they_say():
    text = saved_files(REFERENCE / "periods.md")["recipes.yaml"]
    alive = np.cumprod([1] + [0.99] * 5 + [0.98] * 5 + [0.96] * 5)
    years = alive * 1.035 ** -np.arange(16) @ [0.5, *[1] * 14, 0.5]
    assert evaluate(text).expected_value == pytest.approx(years)


def test_the_map_of_the_code_names_files_that_exist():
    folders = [ROOT / "deun_cli", ROOT / "tests"]
    paths = [str(path) for folder in folders for path in (folder, *folder.rglob("*"))]
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", (DOCS / "code.md").read_text()):
        assert any(path.endswith(f"/{name.rstrip('/')}") for path in paths), name


def test_every_warning_is_explained():
    source = "".join(path.read_text() for path in (ROOT / "deun_cli").rglob("*.py"))
    codes = set(re.findall(r'(?:Notice|\.warn)\(\s*"(\w+)"', source))
    explained = set(re.findall(r"`(\w+)`", (REFERENCE / "warnings.md").read_text()))
    assert len(codes) > 30 and codes - explained == set()


def test_the_stated_limits_are_the_real_ones():
    text = (REFERENCE / "limits.md").read_text()
    for name in filter(str.isupper, vars(limits)):
        value = getattr(limits, name)
        assert (f"{value // 2**20} MiB" if name.endswith("BYTES") else f"{value:,}") in text, name


if __name__ == "__main__":
    from playwright.sync_api import sync_playwright

    (REFERENCE / "published.md").write_text(published.page(list(published.problems())))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for each in PAGES:
            with tempfile.TemporaryDirectory() as scratch:
                each.write_text(replayed(each, Path(scratch)))
                save_pictures(Path(scratch), browser)
    for each in SCHEMAS:
        (ROOT / "schemas" / f"{each}.schema.json").write_text(schema_text(each))
