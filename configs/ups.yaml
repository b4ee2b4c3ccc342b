# The UPS bench on a WAGO coupler. The I/O and the times are examples.
version: 1
rig: ../rigs/ups.yaml
budget: 30
links:
  lan: {type: tcp, address: "127.0.0.1:5025"}
devices:
  io: {link: lan, unit: 1, profile: wago-750, watchdog: 1s}
x-ac: &ac {device: io, scale: 0.1, unit: V, live_above: 50, proper: [207, 253]}
x-dc: &dc {device: io, scale: 0.1, unit: V, live_above: 50, proper: [190, 230]}
contactors:
  ATS: {device: io, coil: 0}
  KIN: {device: io, coil: 1}
  KBAT: {device: io, coil: 2}
  KOUT: {device: io, coil: 3}
  KBYP: {device: io, coil: 4}
sensors:
  VESS: {<<: *ac, input_register: 0}
  VBAT: {<<: *dc, input_register: 1}
  VDC: {<<: *dc, input_register: 2, settle_off: 2s}
  VA: {<<: *ac, input_register: 3}
  VB: {<<: *ac, input_register: 4}
  BYP: {device: io, discrete_input: 0}
  POS: {device: io, discrete_input: 1}
injectors:
  UTIL: {dead: {device: io, coil: 5}}
timing: {dead_time: 50ms, settle: 300ms}
