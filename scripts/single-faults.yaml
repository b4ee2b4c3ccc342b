# The healthy testbed and each of its 20 component faults. On a real rig, those without an injector
# relay are asked of the operator.
version: 1
config: ../configs/testbed.yaml
require: {detection: 100%, false_alarms: 0%, vetoes: 0}
trials:
  # A dead generator, a degraded one and its open contactor can read alike.
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {found: true, max_actions: 12}
