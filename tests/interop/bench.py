"""A circuit behind a pymodbus device, with buses that charge and discharge."""

import math
import time
from typing import Any

from circuit import Circuit, Closed
from pymodbus.simulator import DataType, SimData, SimDevice

DEAD_TIME = 0.010
CHARGING = 0.003
DISCHARGING = 0.030


class Bench:
    """Every sensor is an input register or a discrete input at its place in the rig file."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.closed = circuit, circuit.rest()
        self.then, self.moved_at = circuit.volts(self.closed), -math.inf
        self.broke_at = -math.inf
        self.closed_at: dict[str, float] = {}
        self.violations: list[str] = []

    def config(self, rig: str, port: int) -> dict[str, Any]:
        keys: dict[str, dict[str, Any]] = {
            "voltage": {"scale": 0.1, "live_above": 10, "proper": [90, 110], "settle_off": "120ms"},
            "current": {"scale": 0.001, "above": 0.2},
        }
        sensors = {
            name: {"device": "io", "discrete_input": place}
            if sensor["type"] == "position"
            else {"device": "io", "input_register": place, **keys[sensor["type"]]}
            for place, (name, sensor) in enumerate(self.circuit.rig["sensors"].items())
        }
        coils = enumerate(self.circuit.commanded())
        return {
            "version": 1,
            "rig": rig,
            "budget": 30,
            "links": {"lan": {"type": "tcp", "address": f"127.0.0.1:{port}", "timeout": "2s"}},
            "devices": {"io": {"link": "lan", "unit": 1}},
            "contactors": {name: {"device": "io", "coil": coil} for coil, name in coils},
            "sensors": sensors,
            "timing": {"dead_time": f"{DEAD_TIME}s", "settle": "20ms"},
        }

    def volts(self) -> dict[str, float]:
        age, found = time.monotonic() - self.moved_at, {}
        for bus, final in self.circuit.volts(self.closed).items():
            constant = CHARGING if final else DISCHARGING
            found[bus] = final + (self.then[bus] - final) * math.exp(-age / constant)
        return found

    def write(self, address: int, values: list[bool]) -> None:
        names, rest = self.circuit.commanded()[address:], self.circuit.rest()
        written = dict(zip(names, values, strict=False))
        after = Closed(n for n in written if written[n] != (n in rest)) | (
            self.closed - set(written)
        )
        if after == self.closed:
            return
        now, volts = time.monotonic(), self.volts()
        thrown = (after ^ self.closed) & set(self.circuit.named("changeover"))
        self.violations += self.circuit.broken(self.closed, after, volts)
        if (after - self.closed or thrown) and now - self.broke_at < DEAD_TIME:
            self.violations.append(f"{sorted(after)} within the dead time")
        if self.closed - after or thrown:
            self.broke_at = now
        for name in self.closed - after:
            most = self.circuit.rig["components"][name].get("max_closed")
            if most and now - self.closed_at[name] > float(most.removesuffix("s")):
                self.violations.append(f"{name} stayed closed too long")
        self.closed_at |= dict.fromkeys(after - self.closed, now)
        # A dead bus takes the charge of any that it is joined to.
        for _, start, to in self.circuit.metal(after) * 3:
            volts[to] = max(volts[to], volts[start])
        self.closed, self.then, self.moved_at = after, volts, now

    def device(self) -> SimDevice:
        async def serve(
            function: int,
            _start: int,
            address: int,
            _count: int,
            registers: list[int],
            values: list[int] | list[bool] | None,
        ) -> None:
            volts = self.volts()
            sensed = [
                self.circuit.sensed(n, self.closed, volts) for n in self.circuit.rig["sensors"]
            ]
            if values and function in (5, 15):
                self.write(address, [bool(value) for value in values])
            elif function == 4:
                registers[: len(sensed)] = [round(1000 * value) for value in sensed]
            elif function == 2:
                registers[0] = sum((value == 1) << place for place, value in enumerate(sensed))

        bits = [SimData(0, values=[False] * 16, datatype=DataType.BITS) for _ in "cd"]
        words = [SimData(0, count=16, values=0, datatype=DataType.REGISTERS) for _ in "hi"]
        return SimDevice(1, ([bits[0]], [bits[1]], [words[0]], [words[1]]), action=serve)
