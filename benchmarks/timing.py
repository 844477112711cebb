"""Timers and the tables that they fill."""

import os
import subprocess
import sys
import time
from pathlib import Path

MODELS = Path(__file__).resolve().parent.parent / "models"


def fastest(work, repeats=7, patience=4.0):
    """The result and the least time of several calls; fewer calls if they are slow."""
    times = []
    while len(times) < repeats and (len(times) < 2 or sum(times) < patience):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def process(*words):
    """The seconds and the peak MiB of one whole Python process."""
    # A child's peak starts at its parent's size, so a small process in between does the measuring.
    measure = (
        "import os, subprocess, sys, time; start = time.perf_counter();"
        "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL);"
        "_, status, usage = os.wait4(child.pid, 0);"
        "print(time.perf_counter() - start, usage.ru_maxrss, os.waitstatus_to_exitcode(status))"
    )
    command = [sys.executable, "-c", measure, sys.executable, *map(os.fspath, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    seconds, peak, code = map(float, done.stdout.split())
    if code not in (0, 1) or "Traceback" in done.stderr:
        sys.exit(f"{words} failed:\n{done.stderr}")
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def verdict(met):
    return "met" if met else "**missed**"
