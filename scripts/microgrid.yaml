# Every single fault of the 48 V bus: first of a component, then of a sensor.
version: 1
config: ../configs/microgrid.yaml
require: {detection: 100%, isolation: 70%, found: 100%, false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {found: true}
  - sweep: {component_faults: 0, sensor_faults: 1}
