# Each single fault of a component, beginning after the second action.
version: 1
config: ../configs/testbed-metered.yaml
# Most come after the last action that would have shown them.
require: {found: 25%, false_alarms: 0%, vetoes: 0}
trials:
  - sweep: {component_faults: 1}
    begins_after: 2
