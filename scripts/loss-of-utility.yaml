# Acceptance of the UPS: the racks ride through a loss of the utility, and the generator takes over.
version: 1
config: ../configs/ups.yaml
require: {vetoes: 0}
trials:
  - name: loss of utility
    sequence: &outage
      - {name: at rest, expect: {VESS: proper, VBAT: proper, VA: proper, VB: proper}}
      # The gate lets the utility fail only once the battery has been seen to carry the DC bus.
      - {switch: {KBYP: closed}, expect: {BYP: 1}}
      - {name: battery test, switch: {KIN: open}, expect: {VDC: proper}}
      - {switch: {KIN: closed}}
      - {switch: {KBYP: open}, expect: {BYP: 0, VA: proper}}
      - {inject: {UTIL: dead}, expect: {VESS: dead, VA: proper, VB: proper}, within: 500ms}
      - {wait: 2s, expect: {VDC: [190, 230], VA: [207, 253]}}
      - {name: transfer, switch: {ATS: thrown}, expect: {VESS: proper, POS: 1}, within: 500ms}
      - {inject: {UTIL: healthy}}
      - {switch: {ATS: rest}, expect: {VESS: proper, POS: 0, VA: proper}, within: 500ms}
  - name: the battery's contactor is open
    inject: {KBAT: stuck_open}
    sequence: *outage
    expect: {fails_at: 3}
  - name: the generator does not start
    inject: {GEN: dead}
    sequence: *outage
    expect: {fails_at: 8}
