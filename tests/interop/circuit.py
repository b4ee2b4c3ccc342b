"""Any rig file's circuit, worked out in volts and apart from rigdx."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

Closed = frozenset[str]
# A part, the bus that it takes power from, and the one that it gives it to.
Way = tuple[str, str, str]

SAGGING = 0.7
SUPPLIES = ("generator", "battery", "rectifier", "inverter")
ALWAYS_CLOSED = ("breaker", "fuse", "resistor", "cable")


def flood(buses: set[str], ways: list[Way]) -> set[str]:
    while more := {to for _, start, to in ways if start in buses} - buses:
        buses = buses | more
    return buses


@dataclass
class Circuit:
    rig: dict[str, Any]
    faults: dict[str, str]

    def named(self, *kinds: str) -> list[str]:
        return [name for name, part in self.rig["components"].items() if part["type"] in kinds]

    def commanded(self) -> list[str]:
        return self.named("contactor", "changeover")

    def rest(self) -> Closed:
        parts = self.rig["components"]
        return frozenset(name for name in parts if parts[name].get("normally_closed"))

    def is_made(self, name: str, closed: Closed) -> bool:
        """Whether a contactor conducts, or a changeover is on its thrown side."""
        fault = self.faults.get(name)
        return fault in ("stuck_closed", "stuck_thrown") if fault else name in closed

    def metal(self, closed: Closed, in_flight: Closed = frozenset()) -> list[Way]:
        """What conducts both ways."""
        ways = []
        for name, part in self.rig["components"].items():
            kind, fault, ends = part["type"], self.faults.get(name), None
            if kind in ALWAYS_CLOSED or (kind == "contactor" and self.is_made(name, closed)):
                ends = part["between"]
            elif kind == "changeover" and (fault or name not in in_flight):
                ends = part["common"], part["thrown" if self.is_made(name, closed) else "rest"]
            elif kind == "diode" and fault == "stuck_closed":
                ends = part["from"], part["to"]
            if ends and fault != "stuck_open":
                ways += [(name, ends[0], ends[1]), (name, ends[1], ends[0])]
        return ways

    def ways(self, closed: Closed, in_flight: Closed = frozenset()) -> list[Way]:
        """With each source fed from a bus that has no name."""
        parts = [(name, self.rig["components"][name]) for name in self.named(*SUPPLIES, "diode")]
        return self.metal(closed, in_flight) + [
            (name, part.get("from", ""), part.get("to") or part["bus"])
            for name, part in parts
            if self.faults.get(name) not in ("dead", "stuck_open")
        ]

    def volts(self, closed: Closed) -> dict[str, float]:
        """As shares of the nominal voltage."""
        ways, diodes = self.ways(closed), set(self.named("diode")) - set(self.faults)
        weak = [way for way in ways if self.faults.get(way[0]) == "degraded"]
        live, held_up = flood({""}, ways), flood({""}, [way for way in ways if way not in weak])
        unblocked = [way for way in ways if way[0] not in diodes or way[2] not in held_up]
        sagging = flood({to for _, start, to in weak if start in live}, unblocked)
        return {bus: SAGGING if bus in sagging else float(bus in live) for bus in self.rig["buses"]}

    def amps(self, name: str, closed: Closed) -> float:
        """One for each load that depends on the part, and a half for each that it shares."""
        ways = self.ways(closed)
        loads = [
            self.rig["components"][n]["bus"] for n in self.named("load") if n not in self.faults
        ]
        live, without = flood({""}, ways), flood({""}, [way for way in ways if way[0] != name])
        shared: set[str] = set()
        for _, start, to in (way for way in ways if way[0] == name and way[1] in without):
            shared |= flood({to}, [way for way in ways if way[2] != start])
        return sum(
            1.0 if bus not in without else 0.5 * (bus in shared) for bus in loads if bus in live
        )

    def sensed(self, name: str, closed: Closed, volts: dict[str, float]) -> float:
        sensor, fault = self.rig["sensors"][name], self.faults.get(name)
        if fault in ("stuck_low", "stuck_high"):
            return float(fault == "stuck_high")
        if sensor["type"] == "voltage":
            return volts[sensor["bus"]] * (0.8 if fault == "biased" else 1)
        if sensor["type"] == "current":
            return self.amps(sensor["of"], closed)
        return float(self.is_made(sensor["of"], closed))

    def broken(self, before: Closed, after: Closed, volts: dict[str, float]) -> Iterator[str]:
        """The rules that a movement breaks, with the buses at these `volts` before it."""
        moved, parts = before ^ after, self.rig["components"]
        for rule in self.rig.get("interlocks", []):
            if names := rule.get("never_all_closed"):
                is_broken = all(self.is_made(name, after) for name in names)
            elif names := rule.get("never_parallel"):
                first, second = (parts[name].get("to") or parts[name]["bus"] for name in names)
                is_broken = second in flood({first}, self.metal(after))
            elif buses := rule.get("keep_live"):
                kept = flood({""}, self.ways(self.rest())) & flood({""}, self.ways(before))
                is_broken = bool(kept & set(buses) - flood({""}, self.ways(before & after, moved)))
            else:
                name = rule.get("close") or rule["open"]
                is_met = all(
                    volts[what] > 0.9
                    if how == "proper"
                    else self.is_made(what, before) == (how == "closed")
                    for what, how in rule["only_if"].items()
                )
                applies = name in moved and (name in after) == ("close" in rule)
                is_broken = applies and not (is_met and len(moved) == 1)
            if is_broken:
                yield str(rule)

    def readings(self, closed: Closed) -> list[set[str]]:
        """For each sensor, all that it might report."""
        found = []
        for name, sensor in self.rig["sensors"].items():
            value = self.sensed(name, closed, self.volts(closed))
            if sensor["type"] == "current" and value and not self.is_needed(sensor["of"], closed):
                found.append({"low", "high"})
            else:
                is_between = sensor["type"] == "voltage" and 0 < value < 0.9
                found.append({"between" if is_between else "high" if value else "low"})
        return found

    def is_needed(self, name: str, closed: Closed) -> bool:
        cut = Circuit(self.rig, self.faults | {name: "stuck_open"})
        loads = [
            self.rig["components"][n]["bus"] for n in self.named("load") if n not in self.faults
        ]
        return any(self.volts(closed)[bus] and not cut.volts(closed)[bus] for bus in loads)

    def reads_like(self, other: "Circuit") -> bool:
        """Under every action that can be reached by steps that are safe for both."""
        reached, waiting = {self.rest()}, [self.rest()]
        while waiting:
            here = waiting.pop()
            pairs = zip(self.readings(here), other.readings(here), strict=True)
            if any(not ours & theirs for ours, theirs in pairs):
                return False
            for there in {here ^ {name} for name in self.commanded()} - reached:
                if not any(any(one.broken(here, there, one.volts(here))) for one in (self, other)):
                    reached.add(there)
                    waiting.append(there)
        return True
