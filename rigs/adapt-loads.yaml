# The NASA Ames ADAPT testbed with a load behind each load relay, and its current sensors.
# Names and wiring follow nasa/VirtualADAPT; battery 3's branch is inferred by
# symmetry. The priors are examples.
version: 1
name: adapt-loads
max_faults: 2
buses: [
  bat1, src1, bat2, src2, bat3, src3, feed1, bank1, inv_in1, inv_out1, ac1, dc1, load170,
  load171, load172, load173, load174, load175, load183, load184, feed2, bank2, inv_in2,
  inv_out2, ac2, dc2, load270, load271, load272, load273, load274, load275, load283, load284
  ]
components:
  BAT1: {type: battery, bus: bat1, faults: {dead: 0.01}}
  CB136: {type: breaker, between: [bat1, src1], faults: {stuck_open: 0.01}}
  EY141: {type: contactor, between: [src1, feed1], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY144: {type: contactor, between: [src1, feed2], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  BAT2: {type: battery, bus: bat2, faults: {dead: 0.01}}
  CB236: {type: breaker, between: [bat2, src2], faults: {stuck_open: 0.01}}
  EY241: {type: contactor, between: [src2, feed1], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY244: {type: contactor, between: [src2, feed2], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  BAT3: {type: battery, bus: bat3, faults: {dead: 0.01}}
  CB336: {type: breaker, between: [bat3, src3], faults: {stuck_open: 0.01}}
  EY341: {type: contactor, between: [src3, feed1], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY344: {type: contactor, between: [src3, feed2], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY160: {type: contactor, between: [feed1, bank1], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  CB162: {type: breaker, between: [bank1, inv_in1], faults: {stuck_open: 0.01}}
  INV1: {type: inverter, from: inv_in1, to: inv_out1, faults: {dead: 0.01}}
  CB166: {type: breaker, between: [inv_out1, ac1], faults: {stuck_open: 0.01}}
  CB180: {type: breaker, between: [bank1, dc1], faults: {stuck_open: 0.01}}
  EY170: {type: contactor, between: [ac1, load170], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY171: {type: contactor, between: [ac1, load171], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY172: {type: contactor, between: [ac1, load172], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY173: {type: contactor, between: [ac1, load173], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY174: {type: contactor, between: [ac1, load174], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY175: {type: contactor, between: [ac1, load175], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY183: {type: contactor, between: [dc1, load183], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY184: {type: contactor, between: [dc1, load184], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY260: {type: contactor, between: [feed2, bank2], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  CB262: {type: breaker, between: [bank2, inv_in2], faults: {stuck_open: 0.01}}
  INV2: {type: inverter, from: inv_in2, to: inv_out2, faults: {dead: 0.01}}
  CB266: {type: breaker, between: [inv_out2, ac2], faults: {stuck_open: 0.01}}
  CB280: {type: breaker, between: [bank2, dc2], faults: {stuck_open: 0.01}}
  EY270: {type: contactor, between: [ac2, load270], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY271: {type: contactor, between: [ac2, load271], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY272: {type: contactor, between: [ac2, load272], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY273: {type: contactor, between: [ac2, load273], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY274: {type: contactor, between: [ac2, load274], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY275: {type: contactor, between: [ac2, load275], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY283: {type: contactor, between: [dc2, load283], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  EY284: {type: contactor, between: [dc2, load284], faults: {stuck_open: 0.01, stuck_closed: 0.002}}
  L170: {type: load, bus: load170, faults: {dead: 0.01}}
  L171: {type: load, bus: load171, faults: {dead: 0.01}}
  L172: {type: load, bus: load172, faults: {dead: 0.01}}
  L173: {type: load, bus: load173, faults: {dead: 0.01}}
  L174: {type: load, bus: load174, faults: {dead: 0.01}}
  L175: {type: load, bus: load175, faults: {dead: 0.01}}
  L183: {type: load, bus: load183, faults: {dead: 0.01}}
  L184: {type: load, bus: load184, faults: {dead: 0.01}}
  L270: {type: load, bus: load270, faults: {dead: 0.01}}
  L271: {type: load, bus: load271, faults: {dead: 0.01}}
  L272: {type: load, bus: load272, faults: {dead: 0.01}}
  L273: {type: load, bus: load273, faults: {dead: 0.01}}
  L274: {type: load, bus: load274, faults: {dead: 0.01}}
  L275: {type: load, bus: load275, faults: {dead: 0.01}}
  L283: {type: load, bus: load283, faults: {dead: 0.01}}
  L284: {type: load, bus: load284, faults: {dead: 0.01}}
sensors:
  E135: {type: voltage, bus: bat1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH136: {type: position, of: CB136, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E140: {type: voltage, bus: src1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH141A: {type: position, of: EY141, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH144A: {type: position, of: EY144, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E235: {type: voltage, bus: bat2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH236: {type: position, of: CB236, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E240: {type: voltage, bus: src2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH241A: {type: position, of: EY241, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH244A: {type: position, of: EY244, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E335: {type: voltage, bus: bat3, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH336: {type: position, of: CB336, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E340: {type: voltage, bus: src3, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH341A: {type: position, of: EY341, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH344A: {type: position, of: EY344, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E142: {type: voltage, bus: feed1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH160A: {type: position, of: EY160, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E161: {type: voltage, bus: bank1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH162: {type: position, of: CB162, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E165: {type: voltage, bus: inv_out1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH166: {type: position, of: CB166, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E167: {type: voltage, bus: ac1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH180: {type: position, of: CB180, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E181: {type: voltage, bus: dc1, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH170: {type: position, of: EY170, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH171: {type: position, of: EY171, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH172: {type: position, of: EY172, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH173: {type: position, of: EY173, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH174: {type: position, of: EY174, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH175: {type: position, of: EY175, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH183: {type: position, of: EY183, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH184: {type: position, of: EY184, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E242: {type: voltage, bus: feed2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH260A: {type: position, of: EY260, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E261: {type: voltage, bus: bank2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH262: {type: position, of: CB262, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E265: {type: voltage, bus: inv_out2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH266: {type: position, of: CB266, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E267: {type: voltage, bus: ac2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ISH280: {type: position, of: CB280, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  E281: {type: voltage, bus: dc2, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH270: {type: position, of: EY270, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH271: {type: position, of: EY271, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH272: {type: position, of: EY272, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH273: {type: position, of: EY273, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH274: {type: position, of: EY274, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH275: {type: position, of: EY275, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH283: {type: position, of: EY283, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  ESH284: {type: position, of: EY284, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT140: {type: current, of: CB136, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT240: {type: current, of: CB236, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT340: {type: current, of: CB336, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT161: {type: current, of: EY160, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT261: {type: current, of: EY260, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT167: {type: current, of: CB166, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT267: {type: current, of: CB266, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT181: {type: current, of: CB180, faults: {stuck_low: 0.005, stuck_high: 0.005}}
  IT281: {type: current, of: CB280, faults: {stuck_low: 0.005, stuck_high: 0.005}}
interlocks:
  - never_parallel: [BAT1, BAT2, BAT3]
