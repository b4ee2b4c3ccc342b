# ADAPT with its loads, wired as in adapt.yaml. The currents are examples.
version: 1
rig: ../rigs/adapt-loads.yaml
budget: 30
links:
  lan: {type: tcp, address: "127.0.0.1:5027"}
devices:
  io: {link: lan, unit: 1, profile: wago-750, watchdog: 2s}
x-dc: &dc {device: io, scale: 0.01, unit: V, live_above: 5, proper: [20, 27]}
x-ac: &ac {device: io, scale: 0.01, unit: V, live_above: 20, proper: [110, 130], settle: 8s}
x-amps: &amps {device: io, format: i16, scale: 0.01, unit: A, above: 0.2, settle: 8s}
contactors:
  EY141: {device: io, coil: 0}
  EY144: {device: io, coil: 1}
  EY241: {device: io, coil: 2}
  EY244: {device: io, coil: 3}
  EY341: {device: io, coil: 4}
  EY344: {device: io, coil: 5}
  EY160: {device: io, coil: 6}
  EY170: {device: io, coil: 7}
  EY171: {device: io, coil: 8}
  EY172: {device: io, coil: 9}
  EY173: {device: io, coil: 10}
  EY174: {device: io, coil: 11}
  EY175: {device: io, coil: 12}
  EY183: {device: io, coil: 13}
  EY184: {device: io, coil: 14}
  EY260: {device: io, coil: 15}
  EY270: {device: io, coil: 16}
  EY271: {device: io, coil: 17}
  EY272: {device: io, coil: 18}
  EY273: {device: io, coil: 19}
  EY274: {device: io, coil: 20}
  EY275: {device: io, coil: 21}
  EY283: {device: io, coil: 22}
  EY284: {device: io, coil: 23}
sensors:
  E135: {<<: *dc, input_register: 0}
  ISH136: {device: io, discrete_input: 0}
  E140: {<<: *dc, input_register: 1}
  ESH141A: {device: io, discrete_input: 1}
  ESH144A: {device: io, discrete_input: 2}
  E235: {<<: *dc, input_register: 2}
  ISH236: {device: io, discrete_input: 3}
  E240: {<<: *dc, input_register: 3}
  ESH241A: {device: io, discrete_input: 4}
  ESH244A: {device: io, discrete_input: 5}
  E335: {<<: *dc, input_register: 4}
  ISH336: {device: io, discrete_input: 6}
  E340: {<<: *dc, input_register: 5}
  ESH341A: {device: io, discrete_input: 7}
  ESH344A: {device: io, discrete_input: 8}
  E142: {<<: *dc, input_register: 6}
  ESH160A: {device: io, discrete_input: 9}
  E161: {<<: *dc, input_register: 7}
  ISH162: {device: io, discrete_input: 10}
  E165: {<<: *ac, input_register: 8}
  ISH166: {device: io, discrete_input: 11}
  E167: {<<: *ac, input_register: 9}
  ISH180: {device: io, discrete_input: 12}
  E181: {<<: *dc, input_register: 10}
  ESH170: {device: io, discrete_input: 13}
  ESH171: {device: io, discrete_input: 14}
  ESH172: {device: io, discrete_input: 15}
  ESH173: {device: io, discrete_input: 16}
  ESH174: {device: io, discrete_input: 17}
  ESH175: {device: io, discrete_input: 18}
  ESH183: {device: io, discrete_input: 19}
  ESH184: {device: io, discrete_input: 20}
  E242: {<<: *dc, input_register: 11}
  ESH260A: {device: io, discrete_input: 21}
  E261: {<<: *dc, input_register: 12}
  ISH262: {device: io, discrete_input: 22}
  E265: {<<: *ac, input_register: 13}
  ISH266: {device: io, discrete_input: 23}
  E267: {<<: *ac, input_register: 14}
  ISH280: {device: io, discrete_input: 24}
  E281: {<<: *dc, input_register: 15}
  ESH270: {device: io, discrete_input: 25}
  ESH271: {device: io, discrete_input: 26}
  ESH272: {device: io, discrete_input: 27}
  ESH273: {device: io, discrete_input: 28}
  ESH274: {device: io, discrete_input: 29}
  ESH275: {device: io, discrete_input: 30}
  ESH283: {device: io, discrete_input: 31}
  ESH284: {device: io, discrete_input: 32}
  IT140: {<<: *amps, input_register: 16}
  IT240: {<<: *amps, input_register: 17}
  IT340: {<<: *amps, input_register: 18}
  IT161: {<<: *amps, input_register: 19}
  IT261: {<<: *amps, input_register: 20}
  IT167: {<<: *amps, input_register: 21}
  IT267: {<<: *amps, input_register: 22}
  IT181: {<<: *amps, input_register: 23}
  IT281: {<<: *amps, input_register: 24}
estop: {device: io, discrete_input: 33, active_low: true}
timing: {dead_time: 100ms, settle: 2s, samples: 3, give_up: 2s}
