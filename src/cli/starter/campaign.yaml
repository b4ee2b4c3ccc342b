# yaml-language-server: $schema=.schemas/campaign.json
#
# Injects faults, has them diagnosed blind, and scores the result:
#   rigdx campaign campaign.yaml --mock --html report.html
version: 1
config: config.yaml
seed: 1

# The campaign as a whole fails unless these hold.
require: {detection: 100%, found: 95%, false_alarms: 0%, vetoes: 0}

# A trial passes when the injected state is a candidate, the rig ends at rest, and `expect` holds.
# `found` asks that the verdict names the fault, or one that no switching tells from it.
trials:
  - name: dead main generator
    inject: {MAIN: dead}
    expect: {found: true, max_actions: 6}
  # The healthy rig, and every single fault of a component.
  - sweep: {component_faults: 1, sensor_faults: 0}
    expect: {found: true}
  # Cases drawn by the chances in the rig file.
  - sample: 10
