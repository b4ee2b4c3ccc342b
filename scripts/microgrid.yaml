# Every single fault of the 48 V bus: first of a component, then of a sensor.
version: 1
config: ../configs/microgrid.yaml
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {max_rank: 5}
  - sweep: {component_faults: 0, sensor_faults: 1}
