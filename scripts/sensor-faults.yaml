# Lying sensors: alone, behind each component fault, and as often as the priors say.
version: 1
config: ../configs/testbed.yaml
seed: 7
require: {detection: 99%, found: 90%, false_alarms: 2%, vetoes: 0}
trials:
  - name: one liar
    sweep: {component_faults: 0, sensor_faults: 1}
    expect: {found: true, max_rank: 1, sensor_faults_identified: true}
  - sweep: {component_faults: 1, sensor_faults: 1}
  - sample: 200
