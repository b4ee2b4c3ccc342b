# Every single fault of the battery unit: first of a component, then of a sensor.
version: 1
config: ../configs/battery-unit.yaml
# Without precharge KP may not close, so the faults that prevent it cannot be told apart.
require: {detection: 100%, found: 80%, vetoes: 0}
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {max_rank: 5}
  - sweep: {component_faults: 0, sensor_faults: 1}
