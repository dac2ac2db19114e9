# A simulated vehicle. Its satellite fixes drop out, and its gyro and its wheels carry it through.
version: 1
model:
  states: [x, y, heading, speed, turn_rate]
  angles: {heading: radians}              # from east towards north
  origin: [51.04, 13.79]                  # x and y are metres east and north of here
  constants: {cruise: 12}
  rates:
    x: speed * cos(heading)
    y: speed * sin(heading)
    heading: turn_rate
    speed: (cruise - speed) / 30
    turn_rate: -turn_rate / 5
  process_noise: [0.01, 0.01, 0, 0.2, 0.004]
  prior: {mean: [0, 0, 0.5, 10, 0], covariance: [25, 25, 0.05, 4, 0.01]}
time: {step: 0.1}
sensors:
  receiver:
    kind: lat-lon
    noise: 9                              # in square metres
  gyro: {reads: turn_rate, noise: 0.0004, bias: estimate}
  wheels:
    measures:
      kmh: 3.6 * speed
    noise: 1
simulate:
  steps: 1500
  seed: 1
  outages: {receiver: [[300, 550], [900, 1200]]}   # from one step up to another
fusion: {method: information}
