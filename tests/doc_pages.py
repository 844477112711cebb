"""Replays the examples in a page of the docs, and makes the guide's pictures."""

import re
import shlex
import shutil
from contextlib import chdir

from support import MODELS, ROOT, run

DOCS = ROOT / "docs"
GUIDE = sorted((DOCS / "guide").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
PICTURES = DOCS / "guide" / "pictures"
# The part of a report that each screenshot shows. It is named after that report.
SCREENSHOTS = {
    "buses-weights": "#weights .pair",
    "meals-report": "header, .verdict",
    "drug-tradeoff": "#tradeoff figure:has(> svg)",
}

_FILE = r"(?P<add>Add to\s)?`(?P<name>[\w-]+\.\w+)`:\n\n```\w+\n(?P<content>.*?)```"
_SHOWN = r"```console\n\$ deun (?P<shown>.*?)\n(?P<output>.*?)```"
_WRITING = r"(?:```sh\n|`)deun (?P<writing>(?:draw|report) \w+\.yaml [^`\n]*)"
_STEP = re.compile("|".join([_FILE, _SHOWN, _WRITING]), re.S)
_CUT = "\n\n...\n"


def _printed(command, before):
    """The output of a command. If it was cut short `before`, it keeps as many paragraphs."""
    text = "".join(f"{x.rstrip()}\n" for x in run(*shlex.split(command)).output.splitlines())
    if not before.endswith(_CUT):
        return text
    return "\n\n".join(text.split("\n\n")[: before.count("\n\n")]) + _CUT


def replayed(page, folder):
    """The page with the present output of its commands, which are run in a folder.

    A block after "`name`:" is a file to save, or to add to. A console block is a command with its
    output. The commands that draw those files or report on them are run too.
    """
    shutil.copytree(MODELS, folder / "models")

    def replay(step):
        if step["name"]:
            with open(step["name"], "a" if step["add"] else "w") as file:
                file.write(step["content"])
        elif step["shown"]:
            return (
                f"```console\n$ deun {step['shown']}\n{_printed(step['shown'], step['output'])}```"
            )
        else:
            done = run(*shlex.split(step["writing"]))
            assert done.exit_code == 0, done.stderr
        return step[0]

    with chdir(folder):
        return _STEP.sub(replay, page.read_text())


def saved_files(page):
    """The text of each file that a page has its reader write."""
    files = {}
    for step in re.finditer(_FILE, page.read_text(), re.S):
        files[step["name"]] = (files[step["name"]] if step["add"] else "") + step["content"]
    return files


def save_pictures(folder, browser):
    """Copies the drawings from a folder that a page was replayed in, and shoots its reports."""
    for drawing in folder.glob("*.svg"):
        shutil.copy(drawing, PICTURES)
    for name, selector in SCREENSHOTS.items():
        if (report := folder / f"{name.partition('-')[0]}.html").exists():
            page = browser.new_page(viewport={"width": 900, "height": 800})
            page.goto(report.as_uri())
            boxes = [part.bounding_box() for part in page.locator(selector).all()[:2]]
            top = min(box["y"] for box in boxes) - 12
            bottom = max(box["y"] + box["height"] for box in boxes) + 12
            clip = {"x": 0, "y": top, "width": 900, "height": bottom - top}
            page.screenshot(path=PICTURES / f"{name}.png", clip=clip, full_page=True)
