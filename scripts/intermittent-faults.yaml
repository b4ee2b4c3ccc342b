# Each single fault of a component, there in three actions of ten.
version: 1
config: ../configs/testbed-metered.yaml
seed: 1
require: {found: 10%, false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1}
    intermittent: 30%
    repeat: 50
