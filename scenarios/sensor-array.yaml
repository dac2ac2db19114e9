# Rings of 32 gauges watch 4 modes of a pipe: each node sends 4 numbers a step in place of 32, and loses nothing.
version: 1
model:
  states: [swell, bend_x, bend_y, oval]   # how far each mode moves the wall, in micrometres
  transition:                             # the bend whirls round the pipe, and all modes decay
    - [0.99, 0, 0, 0]
    - [0, 0.98, -0.1, 0]
    - [0, 0.1, 0.98, 0]
    - [0, 0, 0, 0.95]
  process_noise: [0.02, 0.05, 0.05, 0.04]
  prior: {mean: [0, 0, 0, 0], covariance: 1}
sensors:
  ring:
    count: 4
    observation:                          # the gauge at the angle t reads 1, cos t, sin t, cos 2t
      - [1, 1, 0, 1]
      - [1, 0.9808, 0.1951, 0.9239]
      - [1, 0.9239, 0.3827, 0.7071]
      - [1, 0.8315, 0.5556, 0.3827]
      - [1, 0.7071, 0.7071, 0]
      - [1, 0.5556, 0.8315, -0.3827]
      - [1, 0.3827, 0.9239, -0.7071]
      - [1, 0.1951, 0.9808, -0.9239]
      - [1, 0, 1, -1]
      - [1, -0.1951, 0.9808, -0.9239]
      - [1, -0.3827, 0.9239, -0.7071]
      - [1, -0.5556, 0.8315, -0.3827]
      - [1, -0.7071, 0.7071, 0]
      - [1, -0.8315, 0.5556, 0.3827]
      - [1, -0.9239, 0.3827, 0.7071]
      - [1, -0.9808, 0.1951, 0.9239]
      - [1, -1, 0, 1]
      - [1, -0.9808, -0.1951, 0.9239]
      - [1, -0.9239, -0.3827, 0.7071]
      - [1, -0.8315, -0.5556, 0.3827]
      - [1, -0.7071, -0.7071, 0]
      - [1, -0.5556, -0.8315, -0.3827]
      - [1, -0.3827, -0.9239, -0.7071]
      - [1, -0.1951, -0.9808, -0.9239]
      - [1, 0, -1, -1]
      - [1, 0.1951, -0.9808, -0.9239]
      - [1, 0.3827, -0.9239, -0.7071]
      - [1, 0.5556, -0.8315, -0.3827]
      - [1, 0.7071, -0.7071, 0]
      - [1, 0.8315, -0.5556, 0.3827]
      - [1, 0.9239, -0.3827, 0.7071]
      - [1, 0.9808, -0.1951, 0.9239]
    noise: 4
simulate: {steps: 2000, seed: 1}
fusion:                                   # try: kalmesh compare sensor-array
  method: shares
  outputs: [filtered]
  covariances: derive
