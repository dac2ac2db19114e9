# Three buoys on narrow radio links. With --in-process, raw falls ever further behind; --method compressed keeps up.
version: 1
model:
  states: [level, rise]                   # of the sea, in metres and metres per second
  transition: [[1, 1], [0, 0.98]]
  process_noise: [0, 0.0001]
  prior: {mean: 0, covariance: [0.25, 0.0025]}
sensors:
  buoy: {observation: [1, 0], noise: 0.04, count: 3}
simulate: {steps: 600, seed: 1}           # ten minutes: a step counts as a second
fusion: {outputs: [filtered]}
links:
  "*": {rate: 40, delay: 0.25}            # bytes a second, and seconds
