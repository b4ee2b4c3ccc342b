# yaml-language-server: $schema=.schemas/rig.json
#
# What the circuit is. `rigdx check rig.yaml` validates it, and `rigdx analyze rig.yaml` tells what
# it can diagnose and which sensor to add.
#
#   MAIN --K1--+
#              +-- ac --K3-- feed --RECT--> dc
#   SPARE --K2-+   (VAC)                   (VDC)
version: 1
name: my-rig

# Every node of the single-line diagram.
buses: [main, spare, ac, feed, dc]

# `faults` gives the chance of each way to fail; rough guesses will do. What is left out is taken
# never to happen.
components:
  # generator, battery: dead or degraded.
  MAIN: {type: generator, bus: main, faults: {dead: 5%, degraded: 2%}}
  SPARE: {type: generator, bus: spare, faults: {dead: 5%, degraded: 2%}}
  # contactor: stuck_open or stuck_closed (welded). A `breaker` is the same but not commanded.
  K1: {type: contactor, between: [main, ac], faults: {stuck_open: 1%, stuck_closed: 0.2%}}
  K2: {type: contactor, between: [spare, ac], faults: {stuck_open: 1%, stuck_closed: 0.2%}}
  K3: {type: contactor, between: [ac, feed], faults: {stuck_open: 1%}}
  # rectifier, inverter, transformer: dead or degraded.
  RECT: {type: rectifier, from: feed, to: dc, faults: {dead: 3%, degraded: 2%}}

# With `reads: level` a voltage sensor reads dead, improper or proper; without it, 1 while its bus
# is proper. Any sensor can be inverted, stuck_high or stuck_low, and one that reads levels also
# stuck_improper or biased. A position sensor is written {type: position, of: K1}.
sensors:
  VAC: {type: voltage, bus: ac, reads: level, faults: {stuck_low: 1%, stuck_high: 0.5%}}
  VDC: {type: voltage, bus: dc, reads: level, faults: {stuck_low: 1%}}

# The buses that a hand meter can safely reach. A verdict may then ask for a measurement there.
# test_points: [main, spare, feed]

# The chance that one reading is wrong, as through a bad contact or a slow meter.
glitch: 1%

# Never commanded. An action is also left out while a weld makes it more likely than `max_risk`
# to break one of these.
interlocks:
  - never_parallel: [MAIN, SPARE]
max_risk: 0.1%

# The most components that are faulty at once.
max_faults: 2
