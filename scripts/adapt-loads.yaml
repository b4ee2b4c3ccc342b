# Every single component fault of ADAPT with its loads.
version: 1
config: ../configs/adapt-loads.yaml
trials:
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {max_rank: 3}
