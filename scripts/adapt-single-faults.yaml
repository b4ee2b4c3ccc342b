# Every single component fault of ADAPT, with the config's budget of 10 actions.
version: 1
config: ../configs/adapt.yaml
require: {found: 100%, false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1}
    expect: {found: true, max_rank: 3}
