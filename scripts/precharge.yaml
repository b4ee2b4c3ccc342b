# Acceptance of the battery unit's precharge, and proof that the test can fail.
version: 1
config: ../configs/battery-unit.yaml
require: {vetoes: 0}
trials:
  - name: precharge
    sequence: &precharge
      - {name: at rest, expect: {VPACK: [340, 420], VLINK: dead, IPACK: 0}}
      - {switch: {KN: closed}, expect: {VLINK: dead}}
      - {switch: {KPRE: closed}, expect: {VLINK: proper}, within: 600ms}
      - {switch: {KP: closed}}
      - {switch: {KPRE: open}, expect: {VLINK: proper}}
      - {switch: {KL: closed}, expect: {VLINK: proper, IPACK: 1}}
      - {switch: {KL: open}, expect: {IPACK: 0}}
      - {name: discharge, switch: {KP: open}, expect: {VLINK: [0, 60]}, within: 4s}
  - name: the precharge contactor does not close
    inject: {KPRE: stuck_open}
    sequence: *precharge
    expect: {fails_at: 3}
  - name: the main contactor does not close
    inject: {KP: stuck_open}
    sequence: *precharge
    expect: {fails_at: 5}
