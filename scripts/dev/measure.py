#!/usr/bin/env python3
"""Measures whole commands of the release build, for docs/performance.md.

Usage: measure.py [PART...], where a part is commands, decisions, scale, recordings, growth,
signals, daemon or tui.
"""

import fcntl
import json
import os
import re
import resource
import shutil
import signal
import socket
import sqlite3
import statistics
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parents[2]
RIGDX = str(ROOT / "target/release/rigdx")


def status_mb(pid: int, key: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return max((int(line.split()[1]) / 1024 for line in lines if line.startswith(key)), default=0)


def run(args: str, code: int = 0) -> tuple[float, float, Any]:
    """Seconds, peak megabytes and the JSON of one command, under a 1 GB cap on its data."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    Path("records.db").unlink(missing_ok=True)
    # A child's own peak would include this interpreter, from before the exec.
    command = ["/usr/bin/time", "-o", "peak", "-qf", "%M", RIGDX, *args.split(), "--json"]
    started = time.perf_counter()
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, preexec_fn=cap)
    seconds = time.perf_counter() - started
    assert done.returncode == code, done.stderr.decode()
    return seconds, int(Path("peak").read_text()) / 1024, json.loads(done.stdout)


@contextmanager
def background(args: str, ready: str) -> Iterator[tuple[int, IO[str]]]:
    with subprocess.Popen([RIGDX, *args.split()], stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            read_until(process.stdout, ready)
            yield process.pid, process.stdout
        finally:
            process.terminate()


def read_until(lines: IO[str], text: str) -> None:
    assert any(text in line for line in lines), f"no {text!r}"


def edited(name: str, *edits: tuple[str, str]) -> str:
    text = Path(name).read_text()
    for old, new in edits:
        text = text.replace(old, new)
    path = Path(name).with_name("edited.yaml")
    path.write_text(text)
    return str(path)


def commands() -> None:
    for args in [
        "analyze rigs/paper-small.yaml",
        "analyze rigs/paper-large.yaml",
        "analyze rigs/paper-large.yaml --policy optimal --budget 6",
        "analyze rigs/testbed.yaml",
        "plan rigs/ladder.yaml",
        "campaign scripts/paper-sweep.yaml --mock",
    ]:
        runs = [run(args) for _ in range(5)]
        seconds, peak = statistics.median(r[0] for r in runs), max(r[1] for r in runs)
        print(f"| `{args}` | {seconds:.2f} s | {peak:.0f} MB |", flush=True)
    script = edited("scripts/paper-sweep.yaml", ("budget: 6", "budget: 6\n    repeat: 100"))
    seconds, peak, campaign = run(
        f"campaign {script} --mock --junit j.xml --csv c.csv --html h.html"
    )
    print(
        f"| the same {campaign['passed']:,} times, with reports | {seconds:.0f} s | {peak:.0f} MB |"
    )


def wired(rig: str) -> str:
    """A config for any rig without changeovers, on one device."""
    text = Path(rig).read_text()
    parts = re.findall(r'"?(\w+)"?: \{\s*"?type"?: "?(\w+)', text)
    contactors = [name for name, kind in parts if kind == "contactor"]
    inputs: dict[str, dict[str, Any]] = {
        "voltage": {"scale": 0.01, "live_above": 5, "proper": [22, 26]},
        "current": {"scale": 0.01, "above": 0.5},
    }
    sensors = [(name, kind) for name, kind in parts if kind in (*inputs, "position")]
    config = {
        "version": 1,
        "rig": rig,
        "budget": 30,
        "links": {"lan": {"type": "tcp", "address": "127.0.0.1:0"}},
        "devices": {"io": {"link": "lan", "unit": 1}},
        "contactors": {k: {"device": "io", "coil": n} for n, k in enumerate(contactors)},
        "sensors": {
            name: {"device": "io", "input_register" if kind in inputs else "discrete_input": n}
            | inputs.get(kind, {})
            for n, (name, kind) in enumerate(sensors)
        },
    }
    Path("wired.yaml").write_text(json.dumps(config))
    return "wired.yaml"


def time_decisions(title: str, rig: str, sample: int) -> None:
    script = f"version: 1\nconfig: {wired(rig)}\ntrials: [{{sample: {sample}}}]"
    Path("sample.yaml").write_text(script)
    _, peak, _ = run("campaign sample.yaml --mock")
    store = sqlite3.connect("records.db")
    events = [json.loads(body) for (body,) in store.execute("SELECT body FROM events")]
    store.close()
    steps = [event for event in events if event["event"] == "step"]
    times = [step["decide_seconds"] * 1e3 for step in steps]
    exact = sum(step["search"] == "exact" for step in steps)
    print(
        f"| {title} | {sample:,} | {len(times):,} | {exact:,} "
        f"| {statistics.median(times):.1f} ms | {max(times):.0f} ms | {peak:.0f} MB |",
        flush=True,
    )


def decisions() -> None:
    glitches = ("max_faults: 2", "max_faults: 2\nglitch: 0.002")
    levels = ("type: voltage,", "type: voltage, reads: level,")
    time_decisions("ladder", "rigs/ladder.yaml", 1000)
    time_decisions("ADAPT with loads", "rigs/adapt-loads.yaml", 30)
    time_decisions("... and glitches", edited("rigs/adapt-loads.yaml", glitches), 30)
    time_decisions("... and levels", edited("rigs/adapt-loads.yaml", glitches, levels), 30)
    route = ("interlocks:", "interlocks:\n  - {close: Sw4, only_if: {Sw2: closed}}")
    for title, edit in [("levels", levels), ("glitches", glitches), ("a route", route)]:
        time_decisions(f"The feeder with {title}", edited("rigs/ieee123.yaml", edit), 30)
    for title, added, reads in [
        ("Ring", {}, {}),
        ("... with levels", {}, {"reads": "level"}),
        ("... with levels and glitches", {"glitch": 0.002}, {"reads": "level"}),
    ]:
        rig = json.loads(Path(chain(17, 100, 7)).read_text()) | added
        rig["sensors"] = {name: sensor | reads for name, sensor in rig["sensors"].items()}
        Path("ring.yaml").write_text(json.dumps(rig, indent=1))
        time_decisions(title, "ring.yaml", 3)


def recordings() -> None:
    with Path("long.csv").open("w") as out:
        out.write("time,K1,K2,K3,K4,K5,K6,K7,K8,VAL,VAR,VDL,VDR\n")
        for row in range(1_000_000):
            on, noise = row // 100 % 2, row * 7 % 10 / 100
            dc = 28 * on * (row < 900_000) + noise
            out.write(f"{row / 10},{on},0,0,{on},0,{on},0,0,{24 * on + noise},0.0,{dc},0.0\n")
    seconds, peak, _ = run("watch configs/testbed.yaml --from long.csv", code=1)
    print(f"a million rows: {seconds:.1f} s, {peak:.0f} MB")


def growth() -> None:
    for name in ("sensor-faults", "adapt-single-faults"):
        trials = run(f"campaign scripts/{name}.yaml --mock")[2]["trials"]
        print(f"{name}: {Path('records.db').stat().st_size / trials / 1e3:.0f} kB a trial")


def chain(fallible: int, sensors: int, contactors: int) -> str:
    """A ring of buses, each fed by a battery through a breaker, and joined by contactors."""
    count, faults = max(contactors, (fallible + 1) // 2, 2), iter(range(fallible))
    parts: dict[str, Any] = {}
    for n in range(count):
        battery, breaker = (
            {mode: 0.05 * (next(faults, -1) >= 0)} for mode in ("degraded", "stuck_open")
        )
        parts[f"B{n}"] = {"type": "battery", "bus": f"s{n}", "faults": battery}
        parts[f"F{n}"] = {"type": "breaker", "between": [f"s{n}", f"b{n}"], "faults": breaker}
        kind = "contactor" if n < contactors else "breaker"
        parts[f"K{n}"] = {"type": kind, "between": [f"b{n}", f"b{(n + 1) % count}"]}
    lies = {"stuck_low": 0.02, "inverted": 0.01}
    rig = {
        "version": 1,
        "name": "chain",
        "buses": [f"{kind}{n}" for kind in "sb" for n in range(count)],
        "components": parts,
        "sensors": {
            f"V{n}": {"type": "voltage", "bus": f"b{n % count}", "faults": lies}
            for n in range(sensors)
        },
    }
    Path("chain.yaml").write_text(json.dumps(rig, indent=1))
    return "chain.yaml"


def scale() -> None:
    sizes = [(fallible, 10, 7) for fallible in (7, 10, 13, 17, 20, 22)]
    sizes += [(10, sensors, 7) for sensors in (1, 100)]
    sizes += [(10, 10, contactors) for contactors in (3, 10, 13, 17, 20, 64)]
    for fallible, sensors, contactors in sizes:
        seconds, peak, plan = run(f"plan {chain(fallible, sensors, contactors)}")
        decide = plan["decide_seconds"]
        print(
            f"| {2**fallible:,} | {sensors} | {2**contactors:,} "
            f"| {(seconds - decide) * 1e3:,.0f} ms | {decide * 1e3:,.1f} ms | {peak:.0f} MB "
            f"| {plan['search']} |",
            flush=True,
        )
    for size in [(23, 10, 7), (300, 10, 7), (10, 129, 7), (10, 10, 65), (400, 10, 7)]:
        seconds, peak, refusal = run(f"plan {chain(*size)}", code=2)
        print(
            f"refused in {seconds * 1e3:.0f} ms, {peak:.0f} MB: {refusal['error'].splitlines()[0]}"
        )


def signals() -> None:
    config = edited(
        "configs/testbed.yaml", ("/dev/ttyUSB0", "tty"), ("settle: 50ms", "settle: 60s")
    )
    with background(f"sim {config}", "rigdx run") as (_, sim):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            times = []
            for trial in range(20):
                with subprocess.Popen([RIGDX, "run", config], stdout=subprocess.DEVNULL) as process:
                    read_until(sim, "closed: ")
                    time.sleep(trial * 0.0137)
                    sent = time.perf_counter()
                    process.send_signal(number)
                    read_until(sim, "all open")
                    times.append((time.perf_counter() - sent) * 1e3)
            print(
                f"{number.name}: median {statistics.median(times):.0f} ms, max {max(times):.0f} ms"
            )


def request(line: str) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    connection.connect("socket")
    connection.sendall(f"{line} HTTP/1.0\r\n\r\n".encode())
    return connection


def time_runs(count: int) -> float:
    """Milliseconds per diagnosis through the daemon."""
    started = time.perf_counter()
    for _ in range(count):
        with request("POST /v1/runs") as connection, connection.makefile() as answer:
            assert '"event":"finished"' in answer.read()
    return (time.perf_counter() - started) / count * 1e3


def drain(connection: socket.socket) -> None:
    while connection.recv(1 << 16):
        pass


def daemon() -> None:
    with background("daemon configs/testbed.yaml --mock", "Serving") as (pid, _):
        alone = time_runs(10)
        print(f"idle: {status_mb(pid, 'VmRSS'):.1f} MB")
        readers = [request("GET /v1/events") for _ in range(100)]
        for reader in readers[::2]:
            threading.Thread(target=drain, args=[reader], daemon=True).start()
        print(f"a run: {alone:.0f} ms, and {time_runs(10):.0f} ms with 50 readers and 50 deaf ones")
    quick = edited("configs/testbed-tcp.yaml", ("30ms, settle: 50ms", "0s, settle: 0s"))
    with background(f"daemon {quick} --mock --inject GL=dead", "Serving") as (pid, _):
        readers = [request("GET /v1/events") for _ in range(100)]
        for done in range(2000, 10_001, 2000):
            time_runs(2000)
            print(
                f"after {done} runs with 100 deaf readers: {status_mb(pid, 'VmRSS'):.1f} MB",
                flush=True,
            )


def tui() -> None:
    def ticks(pid: int) -> int:
        return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))

    def watch(master: int) -> None:
        while os.read(master, 1 << 16):
            pass

    with background("daemon configs/testbed.yaml --mock", "Serving"):
        time_runs(20)
        for command in ("tui", "demo"):
            master, slave = os.openpty()
            fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("4H", 48, 160, 0, 0))
            threading.Thread(target=watch, args=[master], daemon=True).start()
            with subprocess.Popen(
                [RIGDX, command], stdin=slave, stdout=slave, start_new_session=True
            ) as ui:
                time.sleep(2)
                before = ticks(ui.pid)
                time.sleep(20)
                print(
                    f"{command}: {(ticks(ui.pid) - before) / os.sysconf('SC_CLK_TCK') / 20:.1%} CPU"
                )
                ui.terminate()


if __name__ == "__main__":
    every = (commands, decisions, scale, recordings, growth, signals, daemon, tui)
    parts = {part.__name__: part for part in every}
    with tempfile.TemporaryDirectory() as scratch:
        for folder in ("rigs", "configs", "scripts"):
            shutil.copytree(ROOT / folder, Path(scratch) / folder)
        os.chdir(scratch)
        os.environ.update(RIGDX_DB="records.db", RIGDX_SOCKET="socket")
        for name in sys.argv[1:] or parts:
            print(f"\n# {name}", flush=True)
            parts[name]()
