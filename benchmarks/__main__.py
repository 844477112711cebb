"""Run every benchmark, or those named: python -m benchmarks [GROUP...]

Every figure is a ratio of two times taken in the same run. Prints Markdown.
"""

import argparse
import compileall
import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

import deun_cli

GROUPS = (
    "cohorts",
    "constraints",
    "data",
    "items",
    "preferences",
    "questions",
    "rivals",
    "simulations",
    "diagrams",
    "warehouses",
    "processes",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--voi", type=Path, metavar="MODEL", help="also time `voi` on this model")
    arguments = parser.parse_args()
    groups = arguments.groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"No benchmark is called {min(unknown)}. Choose from {', '.join(GROUPS)}.")
    # An installed package has its bytecode; a checkout may not.
    compileall.compile_dir(Path(deun_cli.__file__).parent, quiet=1)
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    with tempfile.TemporaryDirectory() as folder:
        for group in groups:
            try:
                module = importlib.import_module(f"benchmarks.{group}")
            except ModuleNotFoundError as absent:
                sys.exit(f'{absent.name} is missing. Run: pip install ".[benchmark]"')
            module.run(Path(folder), *[arguments.voi] * (group == "processes"))


main()
