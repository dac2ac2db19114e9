# A simulated pendulum, seen from the side by a camera and timed by a gyro. Its model is two formulas.
version: 1
model:
  states: [angle, rate]
  constants: {g: 9.81}                    # gravity over the length; `kalmesh fit` can find it
  rates:                                  # the derivative of each state
    angle: rate
    rate: -g * sin(angle)
  process_noise: [0, 0.01]                # densities
  prior: {mean: [1.5, 0], covariance: 0.1}
time: {step: 0.01}
sensors:
  camera:
    measures:
      y: sin(angle)
    noise: 0.01
  gyro: {reads: rate, noise: 1}
simulate: {steps: 1000, seed: 1, gaps: 0.1}
