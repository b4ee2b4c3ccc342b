# Faults of the wire, on the mock. Noise must change no verdict, and a lost output must trip.
version: 1
config: ../configs/testbed.yaml
seed: 19200
require: {found: 100%, false_alarms: 0%, vetoes: 0}
trials:
  - name: one frame in twenty spoiled
    sweep: {component_faults: 1}
    wire: {noise: 5%}
    repeat: 3
    expect: {found: true}
  - name: late replies
    inject: {RL: dead}
    wire: {late: 5%, late_tail: 2%}
    repeat: 10
  - name: the relay board restarts
    inject: {RL: dead}
    wire: {reboot: "@11"}
    expect: {trip: true}
