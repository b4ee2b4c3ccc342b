# The battery unit with a 400 V pack, on a WAGO coupler. The I/O and the times are examples.
version: 1
rig: ../rigs/battery-unit.yaml
budget: 30
links:
  lan: {type: tcp, address: "127.0.0.1:5024"}
devices:
  io: {link: lan, unit: 1, profile: wago-750, watchdog: 1s}
x-volts: &volts {device: io, scale: 0.1, unit: V, live_above: 60, proper: [340, 420]}
contactors:
  KN: {device: io, coil: 0}
  KPRE: {device: io, coil: 1}
  KP: {device: io, coil: 2}
  KL: {device: io, coil: 3}
sensors:
  VPACK: {<<: *volts, input_register: 0}
  # Precharge takes 0.4 s, and the bleed resistor 3 s.
  VLINK: {<<: *volts, input_register: 1, settle: 500ms, settle_off: 4s}
  IPACK: {device: io, input_register: 2, format: i16, scale: 0.01, unit: A, above: 0.5}
timing: {dead_time: 50ms, settle: 100ms}
