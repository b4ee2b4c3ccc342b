"""Runs rigdx against independent peers: pymodbus, mbpoll, curl and a JSON Schema validator.

Usage: check.py PATH_TO_RIGDX. `tests/interop/run.sh` installs what this needs.
"""

import asyncio
import json
import logging
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

import yaml
from bench import Bench
from cable import SPOILS, Cable
from circuit import Circuit
from instrument import instrument
from jsonschema import Draft7Validator
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from testbed import Testbed

ROOT = Path(__file__).resolve().parents[2]
LINKS = ["rtu", "tcp", "rtu_over_tcp", "ascii", "ascii_over_tcp"]
SERIAL = ["rtu", "ascii"]
FRAMERS = {"tcp": FramerType.SOCKET, "rtu": FramerType.RTU, "ascii": FramerType.ASCII}
CASES = [{}, {"K3": "stuck_closed"}, {"RL": "degraded", "VAR": "stuck_low"}]
CIRCUITS = ["battery-unit", "ups", "microgrid"]
TIMEOUT = 0.3


def write_config(folder: Path, link: str, target: str, edits: dict[str, str] | None = None) -> str:
    """`edits` are patterns and their replacements."""
    where = f'port: "{target}", baud: 19200' if link in SERIAL else f'address: "{target}"'
    where += ", data_bits: 7, parity: even" if link == "ascii" else ""
    text = (ROOT / "configs/testbed.yaml").read_text().replace("../rigs", str(ROOT / "rigs"))
    text = re.sub(r"\{type: rtu.*\}", f"{{type: {link}, {where}, timeout: {TIMEOUT}s}}", text)
    for pattern, replacement in (edits or {}).items():
        text, count = re.subn(pattern, replacement, text)
        assert count, pattern
    (folder / "config.yaml").write_text(text)
    return str(folder / "config.yaml")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


@asynccontextmanager
async def serving(rig: Testbed, link: str, spoil_rate: float = 0) -> AsyncIterator[str]:
    """Serves the rig, and gives the port or address at which it is."""
    server: ModbusSerialServer | ModbusTcpServer
    cable = Cable(spoil_rate, TIMEOUT)
    framer = FRAMERS[link.removesuffix("_over_tcp")]
    if link in SERIAL:
        server = ModbusSerialServer(rig.devices(), framer=framer, port=cable.far, baudrate=19200)
        target = cable.near
    else:
        port = free_port()
        server = ModbusTcpServer(rig.devices(), framer=framer, address=("127.0.0.1", port))
        target = f"127.0.0.1:{port}"
    await server.serve_forever(background=True)
    try:
        yield target
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
        cable.close()
    assert not spoil_rate or set(cable.spoiled) == set(SPOILS), cable.spoiled
    assert not rig.violations, rig.violations
    assert rig.closings > 0 and rig.is_open(), rig.coils
    assert rig.coils[-1], "somebody else's coil was switched off"


class Checks:
    def __init__(self, binary: str, folder: Path) -> None:
        self.binary, self.folder = binary, folder

    async def single_fault(self, path: Path, faults: dict[str, str]) -> None:
        truth, port = Circuit(yaml.safe_load(path.read_text()), faults), free_port()
        bench, own = Bench(truth), Checks(self.binary, Path(tempfile.mkdtemp(dir=self.folder)))
        (own.folder / "config.json").write_text(json.dumps(bench.config(str(path), port)))
        server = ModbusTcpServer([bench.device()], address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        try:
            run = await own.rigdx("run", str(own.folder / "config.json"))
        finally:
            await server.shutdown()  # type: ignore[no-untyped-call]
        assert not bench.violations and bench.closed == truth.rest(), (faults, bench.violations)
        liars = {
            name: mode
            for name, modes in run["sensors"].items()
            for mode, chance in modes.items()
            if mode != "healthy" and chance > 0.5
        }
        best = Circuit(truth.rig, run["candidates"][0]["faults"] | liars)
        assert truth.reads_like(best), (faults, best.faults)

    async def single_faults(self, name: str) -> None:
        path = ROOT / f"rigs/{name}.yaml"
        rig = yaml.safe_load(path.read_text())
        await self.single_fault(path, {})
        for part, entry in (rig["components"] | rig["sensors"]).items():
            for mode in entry.get("faults", {}):
                await self.single_fault(path, {part: mode})

    async def rigdx(self, *args: str) -> dict[str, Any]:
        process = await asyncio.create_subprocess_exec(
            *[self.binary, *args, "--json", "--db", str(self.folder / "records.db")],
            *["--socket", str(self.folder / "socket")],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        out, err = await asyncio.wait_for(process.communicate(), 120)
        assert process.returncode == 0, err.decode()
        result: dict[str, Any] = json.loads(out)
        return result

    async def diagnose(self, config: str, hidden: dict[str, str]) -> None:
        """The run finds the hidden state, by the very steps and readings of a mock run."""
        # The store would hold an earlier rig's weld against this one, on the same port.
        for file in self.folder.glob("records.db*"):
            file.unlink()
        run = await self.rigdx("run", config, "--all")
        state = {part: mode for part, mode in hidden.items() if not part.startswith("V")}
        assert state in [candidate["faults"] for candidate in run["candidates"]], run
        inject = [f"--inject={part}={mode}" for part, mode in hidden.items()]
        mock = await self.rigdx("run", config, "--mock", *inject)
        steps = [[(s["closed"], s["readings"]) for s in r["steps"]] for r in (run, mock)]
        assert steps[0] == steps[1], steps

    async def clean_line(self, link: str, hidden: dict[str, str]) -> None:
        async with serving(Testbed(hidden), link) as target:
            await self.diagnose(write_config(self.folder, link, target), hidden)

    async def spoiled_line(self, link: str, hidden: dict[str, str]) -> None:
        async with serving(Testbed(hidden), link, spoil_rate=0.1) as target:
            for _ in range(3):
                await self.diagnose(write_config(self.folder, link, target), hidden)

    async def register_bits(self, link: str, has_masks: bool, active_low: bool) -> None:
        rig = Testbed(CASES[2], active_low=active_low, has_masks=has_masks)
        edits = {"coil: ": f"active_low: {active_low}, holding_register: 0, bit: "}
        async with serving(rig, link) as target:
            await self.diagnose(write_config(self.folder, link, target, edits), rig.hidden)
        assert rig.writing_functions == {22 if has_masks else 6}, rig.writing_functions

    async def scpi(self, hidden: dict[str, str]) -> None:
        rig = Testbed(hidden)
        async with serving(rig, "tcp") as target, instrument(rig) as address:
            meter = "link: lan, profile: scpi-meter, line_end: crlf, setup: [SYST:REM]"
            edits = {
                "devices:": f'  lan: {{type: tcp, address: "{address}"}}\ndevices:',
                "link: rs485, unit: 2": meter,
            }
            for channel, kind in enumerate(["AC", "AC", "DC", "DC"]):
                query = f'query: "MEAS:VOLT:{kind}? (@{channel + 1})"'
                edits[f"input_register: {channel}, scale: 0.01"] = query
            await self.diagnose(write_config(self.folder, "tcp", target, edits), hidden)

    async def injector_relays(self) -> None:
        async with serving(Testbed({}), "rtu") as target:
            write_config(self.folder, "rtu", target)
            trials = [{"inject": {"GR": "degraded"}, "expect": {"max_rank": 1}}]
            script = {"version": 1, "config": "config.yaml", "trials": trials}
            (self.folder / "script.yaml").write_text(json.dumps(script))
            assert (await self.rigdx("campaign", str(self.folder / "script.yaml")))["passed"] == 1

    @contextmanager
    def sim(self, link: str) -> Iterator[str]:
        target = str(self.folder / "tty") if link == "rtu" else "127.0.0.1:0"
        command = [self.binary, "sim", write_config(self.folder, link, target), "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as sim:
            assert sim.stdout
            try:
                yield json.loads(sim.stdout.readline())["links"]["rs485"]
            finally:
                sim.terminate()

    async def mbpoll(self, link: str) -> None:
        with self.sim(link) as target:
            host, _, port = target.partition(":")
            mode = ["-m", "rtu", "-b", "19200", "-P", "none"] if link == "rtu" else ["-p", port]

            def poll(options: str, *values: str) -> list[int]:
                command = ["mbpoll", "-0", "-1", *mode, *options.split(), host, *values]
                done = subprocess.run(command, capture_output=True, text=True, timeout=30)
                return [int(n) for n in re.findall(r"^\[\d+\]:\s+(\d+)", done.stdout, re.M)]

            poll("-a 1 -t 0 -r 0", "1", "0", "0", "1")
            poll("-a 1 -t 0 -r 5", "1")
            assert poll("-a 1 -t 0 -r 0 -c 8") == [1, 0, 0, 1, 0, 1, 0, 0]
            deadline = time.monotonic() + 10
            while (volts := [round(n / 100) for n in poll("-a 2 -t 3 -r 0 -c 4")]) != [
                24,
                0,
                28,
                0,
            ]:
                assert time.monotonic() < deadline, volts
            assert poll("-a 2 -t 3 -r 4") == [], "an unknown register was answered"
            assert poll("-a 9 -t 3 -r 0 -o 0.2") == [], "an unknown unit was answered"

    async def api_examples(self) -> None:
        """The curl and Python examples on the API page."""
        env = os.environ | {
            "RIGDX_SOCKET": str(self.folder / "api"),
            "RIGDX_DB": str(self.folder / "api.db"),
        }
        blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S))
        command = [self.binary, "daemon", str(ROOT / "configs/testbed.yaml"), "--mock"]
        with subprocess.Popen(command, env=env, stdout=subprocess.PIPE) as daemon:
            try:
                assert daemon.stdout and daemon.stdout.readline()
                shell = subprocess.check_output(["bash", "-ec", blocks["bash"]], env=env, text=True)
                python = subprocess.check_output([sys.executable, "-c", blocks["python"]], env=env)
            finally:
                daemon.terminate()
        assert '"state":"manual"' in shell and '"finished"' in shell and '"error"' not in shell
        assert python.startswith(b"exhausted [{'faults': {}"), python

    async def schemas(self) -> None:
        """An independent validator takes every shipped file, and not one with a stray key."""
        subprocess.run([self.binary, "init", self.folder / "new"], check=True, capture_output=True)
        patterns = {
            "rig": "rigs/*",
            "config": "configs/*",
            "profile": "configs/devices/*",
            "campaign": "scripts/*",
        }
        for kind, pattern in patterns.items():
            validator = Draft7Validator(await self.rigdx("schema", kind))
            for path in [*ROOT.glob(f"{pattern}.yaml"), *self.folder.glob(f"new/{kind}.yaml")]:
                if isinstance(file := yaml.safe_load(path.read_text()), dict):
                    errors = [error.message for error in validator.iter_errors(file)]
                    assert not errors and not validator.is_valid(file | {"x": 1}), (path, errors)


async def main(binary: str, folder: Path) -> int:
    checks = Checks(binary, folder)
    every = [
        *[(f"{link} {case}", checks.clean_line(link, case)) for link in LINKS for case in CASES],
        *[
            (f"spoiled {link} {case}", checks.spoiled_line(link, case))
            for link in SERIAL
            for case in CASES[1:]
        ],
        ("register bits by function 22", checks.register_bits("rtu", True, False)),
        ("inverted register bits by function 22", checks.register_bits("ascii", True, True)),
        ("register bits by writing back", checks.register_bits("tcp", False, False)),
        ("inverted register bits by writing back", checks.register_bits("rtu", False, True)),
        *[(f"SCPI over tcp {case}", checks.scpi(case)) for case in CASES[1:]],
        ("campaign with injector relays", checks.injector_relays()),
        *[(f"single faults of {name}", checks.single_faults(name)) for name in CIRCUITS],
        ("API examples", checks.api_examples()),
        ("JSON Schemas", checks.schemas()),
        *[(f"mbpoll over {link}", checks.mbpoll(link)) for link in LINKS[:2]],
    ]
    failed = 0
    for name, check in every:
        try:
            await check
            print(f"ok      {name}", flush=True)
        except AssertionError as error:
            failed += 1
            print(f"FAILED  {name}: {error}", flush=True)
    print(f"{len(every) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(asyncio.run(main(str(Path(sys.argv[1]).resolve()), Path(scratch))))
