#!/usr/bin/env python3
"""Measures the release build beside a build of another commit, for docs/performance.md.

Usage: against.py OTHER_BINARY [ROUNDS]. The two take turns, and each figure is its rounds' median.
"""

import json
import os
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
Figures = dict[str, float]


def run(binary: str, args: str) -> tuple[float, Any]:
    for stale in Path().glob("records.db*"):
        stale.unlink()
    started = time.perf_counter()
    done = subprocess.run([binary, *args.split(), "--json"], capture_output=True, check=True)
    return time.perf_counter() - started, json.loads(done.stdout)


def script(config: str, trial: str) -> str:
    """In the keys that the first release reads too."""
    Path("script.yaml").write_text(
        f"version: 1\nconfig: configs/{config}.yaml\ntrials: [{trial}]\n"
    )
    return "campaign script.yaml --mock"


def decision_times() -> list[float]:
    store = sqlite3.connect("records.db")
    query = "SELECT body FROM events WHERE body LIKE '%decide_seconds%'"
    times = [json.loads(body)["decide_seconds"] for (body,) in store.execute(query)]
    store.close()
    return times


def single_faults(config: str) -> Callable[[str], Figures]:
    def measure(binary: str) -> Figures:
        _, campaign = run(binary, script(config, "{sweep: {component_faults: 1}}"))
        times, trials = decision_times(), campaign["trials"]
        return {
            f"{config}: slowest decision, ms": max(times) * 1e3,
            f"{config}: median decision, ms": statistics.median(times) * 1e3,
            f"{config}: actions in {trials} trials": len(times),
            f"{config}: isolated of {campaign['isolation']['of']}": campaign["isolation"]["hits"],
            f"{config}: seconds per diagnosis": campaign["seconds"] / trials,
            f"{config}: closings per diagnosis": sum(campaign["closings"].values()) / trials,
        }

    return measure


def operator(binary: str) -> Figures:
    """One healthy run in real time, which has no injection to wait for."""
    command = [binary, "daemon", "configs/adapt.yaml", "--mock", "--db", "daemon.db"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as daemon:
        assert daemon.stdout and any("Serving" in line for line in daemon.stdout)
        try:
            return {"adapt: seconds of a healthy run": run(binary, "start")[0]}
        finally:
            daemon.terminate()


def analysis(binary: str) -> Figures:
    return {"analyze of the feeder, s": run(binary, "analyze rigs/ieee123.yaml")[0]}


def sweep(binary: str) -> Figures:
    args = script("paper-small", "{sweep: all, budget: 6, expect: {stop: exhausted}}")
    return {"the paper's sweep, s": run(binary, args)[0]}


if __name__ == "__main__":
    binaries = [str(Path(sys.argv[1]).resolve()), str(ROOT / "target/release/rigdx")]
    rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 3
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("rigs", "configs"):
            shutil.copytree(ROOT / folder, Path(scratch) / folder)
        os.chdir(scratch)
        os.environ.update(RIGDX_DB="records.db", RIGDX_SOCKET="socket")
        for part in (single_faults("adapt"), single_faults("ieee123"), analysis, sweep, operator):
            count = 1 if part is operator else rounds
            turns = [[part(binary) for binary in binaries] for _ in range(count)]
            for name in turns[0][0]:
                other, own = (statistics.median(t[side][name] for t in turns) for side in (0, 1))
                print(f"| {name} | {other:.4g} | {own:.4g} | {other / own:.1f} |", flush=True)
