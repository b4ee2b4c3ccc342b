# Every single component fault of ADAPT with its loads.
version: 1
config: ../configs/adapt-loads.yaml
require: {detection: 100%, isolation: 100%, false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {found: true}
