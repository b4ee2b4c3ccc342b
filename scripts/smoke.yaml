# A quick look at the testbed. Every fault here has an injector relay or can be made in software.
version: 1
config: ../configs/testbed.yaml
require: {detection: 100%, false_alarms: 0%, vetoes: 0}
trials:
  - name: healthy
    expect: {found: true, max_actions: 6}
  - name: degraded right generator
    inject: {GR: degraded}
    expect: {found: true}
  - name: dead generator behind a stuck meter
    inject: {GL: dead, VAL: stuck_high}
    expect: {found: true, max_actions: 12, sensor_faults_identified: true}
  - name: open tie
    inject: {K3: stuck_open}
    expect: {found: true, max_rank: 1}
