# The 48 V bus on a WAGO coupler. The I/O and the times are examples.
version: 1
rig: ../rigs/microgrid.yaml
budget: 30
links:
  lan: {type: tcp, address: "127.0.0.1:5026"}
devices:
  io: {link: lan, unit: 1, profile: wago-750, watchdog: 1s}
x-volts: &volts {device: io, scale: 0.01, unit: V, live_above: 10, proper: [44, 56]}
x-amps: &amps {device: io, format: i16, scale: 0.01, unit: A, above: 0.2}
contactors:
  KA: {device: io, coil: 0}
  KB: {device: io, coil: 1}
  KC: {device: io, coil: 2}
  K1: {device: io, coil: 3}
  K2: {device: io, coil: 4}
sensors:
  VA: {<<: *volts, input_register: 0}
  VB: {<<: *volts, input_register: 1}
  V48: {<<: *volts, input_register: 2, settle_off: 1s}
  IBUS: {<<: *amps, input_register: 3}
  IA: {<<: *amps, input_register: 4}
timing: {dead_time: 50ms, settle: 200ms}
