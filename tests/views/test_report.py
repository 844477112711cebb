import json
import os
import re
import shutil
from functools import cache

import pytest
from playwright.sync_api import sync_playwright
from support import attribute, example_text, linear, run

from benchmarks.made_up import chain

HOSTILE = "</script><b>"
PAGES = dict.fromkeys(["school-meals", "flood-defence", "bakery", "pigs", "river"], ())
PAGES["clinic-pilot"] = ("--set", "p_high=0.5", "--in", "spending")
PAGES["hiv"] = ("--cost", "cost", "--effect", "life years", "--tolerance", "1e-3")
PAGES["side-effects"] = ("--cost", "cost", "--effect", "qalys", "--tolerance", "1e-3")
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
CHROMIUM = os.environ.get("DEUN_CHROMIUM") or next(filter(None, map(shutil.which, BROWSERS)), None)
# What sticks out of the page beyond the reach of scrolling, or out of the picture that it is in.
CUT_OFF = """() => [...document.querySelectorAll("body *:not(svg *), svg text")].filter(element => {
    const hidden = pane => pane ? pane.scrollWidth - pane.clientWidth : 0;
    const box = element.getBoundingClientRect();
    const frame = element.ownerSVGElement?.getBoundingClientRect();
    const right = box.right - hidden(element.parentElement.closest(".scroll"));
    return box.width && (box.left < -1 || right > innerWidth + 1 || frame && (
        box.left < frame.left - 1 || box.right > frame.right + 1 ||
        box.top < frame.top - 1 || box.bottom > frame.bottom + 1));
}).map(element => element.outerHTML.slice(0, 300))"""
PICTURES_SHOWN = """() => [...document.querySelectorAll("figure")].map(figure =>
    [...figure.querySelectorAll(":scope > svg, .scroll > svg")]
        .filter(x => x.checkVisibility()).length)"""
SMALLEST_LETTERS = """() => Math.min(...[...document.querySelectorAll("svg text")]
    .filter(text => text.getBoundingClientRect().width)
    .map(text => [text.getScreenCTM(), parseFloat(getComputedStyle(text).fontSize)])
    .map(([matrix, size]) => size * Math.hypot(matrix.a, matrix.b)))"""


def report(content, *flags):
    done = run("report", "-", "-o", "-", *flags, stdin=content)
    assert done.exit_code == 0, done.stderr
    return done.stdout


@cache
def example_report(name):
    return report(example_text(name), *PAGES[name])


def sections(page):
    return re.findall(r"<h2>(.*?)</h2>", page)


def awkward():
    text = example_text("job-offers").replace("name: Job offers", f"name: {HOSTILE}")
    text = re.sub(r"\bpay\b", json.dumps(HOSTILE), text).replace(
        "agency", "_$x$ {{7*7}}".join("''")
    )
    return (
        text.replace("hours a week", "$ a week " * 9)
        .replace("hours", "a_long_name_" * 7)
        .replace("startup_pay", "W" * 70)
    )


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("no Chromium on the path or in DEUN_CHROMIUM")
    with sync_playwright() as playwright:
        offline = [
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-quic",
        ]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=offline)


@pytest.mark.parametrize("name", [*PAGES, "awkward"])
def test_in_a_browser(browser, name, tmp_path):
    (file := tmp_path / "report.html").write_text(
        report(awkward()) if name == "awkward" else example_report(name), "utf-8"
    )
    assert file.stat().st_size < 1e6
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(file.as_uri())
    for width in (375, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(CUT_OFF) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(SMALLEST_LETTERS) >= 10
        # Of a chart drawn for both widths, one shows.
        assert set(page.evaluate(PICTURES_SHOWN)) <= {1}
    assert "`" not in page.inner_text("main")
    assert not any("maximize" in x for x in page.locator("svg text").all_text_contents())
    assert (complaints, requests) == ([], [file.as_uri()])
    assert (
        page.locator("script, figure > svg:not([role=img]), .scroll > svg:not([role=img])").count()
        == 0
    )
    if name == "awkward":
        assert page.inner_text("h1") == page.locator("h3").first.inner_text() == HOSTILE
        assert "_$x$ {{7*7}}" in page.inner_text(".verdict")
        assert f"{HOSTILE} (thousand a year)" in page.locator("svg text").all_text_contents()


def test_a_tree_too_wide_for_a_phone_scrolls_and_says_so(browser):
    page = browser.new_page()
    page.set_content(report(example_text("shale-gas")))
    for width, scrolls in ((375, True), (1200, False)):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(SMALLEST_LETTERS) >= 10
        hidden = page.locator("#tree .scroll").evaluate("x => x.scrollWidth - x.clientWidth")
        assert (hidden > 0, page.locator("#tree .hint").is_visible()) == (scrolls, scrolls)


def test_long_figures_on_an_axis_keep_their_size(browser):
    page = browser.new_page(viewport={"width": 375, "height": 800})
    page.set_content(
        report(
            "decisions: {d: {min: 1234.001, max: 1234.002}}\n"
            "maximize: 0.1234567 - (d - 1234.0015)^2"
        )
    )
    assert max(map(len, page.locator("svg text").all_text_contents()[:3])) > 7
    assert page.evaluate(SMALLEST_LETTERS) >= 10 and page.evaluate(CUT_OFF) == []


def test_the_sections_come_in_order_and_say_how_to_reproduce():
    page = example_report("clinic-pilot")
    assert sections(page) == [
        "The options",
        "The policy",
        "The decision tree",
        "Why &#39;run&#39; wins",
        "How the options score",
        "If the weights were different",
        "What would change the decision",
        "What is worth finding out",
        "What may happen, and what it is worth",
        "The inputs",
        "The network",
        "To reproduce this",
    ]
    listed = re.findall(r'<li><a href="#(\w+)">(.*?)</a>', page)
    assert listed == re.findall(r'<section id="(\w+)">\s*<h2>(.*?)</h2>', page)
    assert "--set p_high=0.5 --in spending" in page and "pilot_cost: {value: 0.4" in page


def test_sections_that_do_not_apply_are_left_out():
    event = {
        "states": ["a", "b"],
        "categorical": {"p": [0.3, 0.7]},
        "utility": {"values": {"a": 0, "b": 1}},
    }
    data = {
        "nodes": {"c": event, "x": attribute(linear(9))},
        "corners": {"additive": {"c": 1, "x": 1}},
    }
    assert sections(report(data)) == [
        "The result",
        "What may happen, and what it is worth",
        "Warnings",
        "The inputs",
        "The network",
        "To reproduce this",
    ]


@pytest.mark.slow
def test_a_large_model_is_summarised():
    page = report(chain(120))
    assert page.count('class="attribute"') == 10 and "The network" not in sections(page)
    assert (
        "Of the 120 attributes" in page and "<code>deun sensitivity</code> would take long" in page
    )
