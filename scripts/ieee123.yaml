# Every single fault of a component of the IEEE 123-node feeder.
version: 1
config: ../configs/ieee123.yaml
require: {false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1}
