# Every single fault of the UPS: first of a component, then of a sensor.
version: 1
config: ../configs/ups.yaml
require: {detection: 100%, isolation: 85%, found: 95%, vetoes: 0}
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {found: true}
  - sweep: {component_faults: 0, sensor_faults: 1}
