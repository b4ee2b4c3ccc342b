# The feeder on a WAGO coupler, with a voltage relay for each meter. The I/O and the times are examples.
version: 1
rig: ../rigs/ieee123.yaml
budget: 10
links:
  lan: {type: tcp, address: "127.0.0.1:5028"}
devices:
  io: {link: lan, unit: 1, profile: wago-750, watchdog: 2s}
contactors:
  Sw1: {device: io, coil: 0}
  Sw2: {device: io, coil: 1}
  Sw3: {device: io, coil: 2}
  Sw4: {device: io, coil: 3}
  Sw5: {device: io, coil: 4}
  Sw6: {device: io, coil: 5}
  Sw7: {device: io, coil: 6}
  Sw8: {device: io, coil: 7}
sensors:
  PSw1: {device: io, discrete_input: 0}
  PSw2: {device: io, discrete_input: 1}
  PSw3: {device: io, discrete_input: 2}
  PSw4: {device: io, discrete_input: 3}
  PSw5: {device: io, discrete_input: 4}
  PSw6: {device: io, discrete_input: 5}
  PSw7: {device: io, discrete_input: 6}
  PSw8: {device: io, discrete_input: 7}
  Vn10: {device: io, discrete_input: 8}
  Vn104: {device: io, discrete_input: 9}
  Vn107: {device: io, discrete_input: 10}
  Vn11: {device: io, discrete_input: 11}
  Vn111: {device: io, discrete_input: 12}
  Vn114: {device: io, discrete_input: 13}
  Vn12: {device: io, discrete_input: 14}
  Vn150: {device: io, discrete_input: 15}
  Vn16: {device: io, discrete_input: 16}
  Vn17: {device: io, discrete_input: 17}
  Vn2: {device: io, discrete_input: 18}
  Vn20: {device: io, discrete_input: 19}
  Vn22: {device: io, discrete_input: 20}
  Vn24: {device: io, discrete_input: 21}
  Vn250: {device: io, discrete_input: 22}
  Vn32: {device: io, discrete_input: 23}
  Vn33: {device: io, discrete_input: 24}
  Vn37: {device: io, discrete_input: 25}
  Vn39: {device: io, discrete_input: 26}
  Vn4: {device: io, discrete_input: 27}
  Vn41: {device: io, discrete_input: 28}
  Vn43: {device: io, discrete_input: 29}
  Vn450: {device: io, discrete_input: 30}
  Vn46: {device: io, discrete_input: 31}
  Vn48: {device: io, discrete_input: 32}
  Vn56: {device: io, discrete_input: 33}
  Vn59: {device: io, discrete_input: 34}
  Vn6: {device: io, discrete_input: 35}
  Vn610: {device: io, discrete_input: 36}
  Vn66: {device: io, discrete_input: 37}
  Vn71: {device: io, discrete_input: 38}
  Vn75: {device: io, discrete_input: 39}
  Vn79: {device: io, discrete_input: 40}
  Vn83: {device: io, discrete_input: 41}
  Vn85: {device: io, discrete_input: 42}
  Vn88: {device: io, discrete_input: 43}
  Vn90: {device: io, discrete_input: 44}
  Vn92: {device: io, discrete_input: 45}
  Vn96: {device: io, discrete_input: 46}
timing: {dead_time: 100ms, settle: 500ms}
