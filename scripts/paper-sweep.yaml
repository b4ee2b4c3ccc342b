# All 1,728 cases of the paper's small circuit. Six actions always reach brute force's candidates.
version: 1
config: ../configs/paper-small.yaml
require: {found: 90%}
trials:
  - sweep: {component_faults: all, sensor_faults: all}
    budget: 6
    expect: {stop: exhausted}
