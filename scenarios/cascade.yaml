# Three tanks in a cascade with two lags, filtered so that no node understates its error.
version: 1
subsystems:
  upper:
    driven_by: {upper: [0.6, 0.2]}
    input: 1
    process_noise: 0.1
    prior: {mean: 0, covariance: 1}
    observation: 1
    noise: 0.5
  middle:
    driven_by: {upper: [0.3, 0.2], middle: [0.5, 0.2]}
    process_noise: 0.1
    prior: {mean: 0, covariance: 1}
    observation: 1
    noise: 0.5
  lower:
    driven_by: {middle: [0.3, 0.2], lower: [0.4, 0.3]}
    process_noise: 0.1
    prior: {mean: 0, covariance: 1}
    observation: 1
    noise: 0.5
simulate: {steps: 200, seed: 1}
fusion: {method: delay-safe}
