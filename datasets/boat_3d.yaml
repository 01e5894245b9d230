# A small 3-D survey as it comes off the boat: bare SEG-Y, P1/90 and an observer's log.
# It is written to a folder: unecho synth datasets/boat_3d.yaml survey
layers:
  - {thickness: 330, vp: 1500, vs: 0, relief: 6}
sediments: {vp: 1800, gradient: 0.7, relief: -25, bed_ms: 90, contrast: 0.03}
structure_length: 6000
spreading: true
wavelet: {ricker: 22, phase: minimum}
recording: {interval_ms: 4, samples: 450}
noise:
  random: 0.02
  linear: [{velocity: 1500, amplitude: 0.1}]    # The direct wave.
shots:
  count: 72
  spacing: 25
  offsets: {first: -100, spacing: -25, count: 40}    # The cables trail astern.
  lines: 3
  both_ways: true
  cables: 2
  guns: 2
  feathering: 1
boat:
  origin: [512000, 6240000]
  azimuth: 31
  missed: [85]
  misfires: [20]
