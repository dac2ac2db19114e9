# Two strongly coupled subsystems with two lags, whose filters report less than half their true error.
version: 1
subsystems:
  left:
    driven_by: {left: [0.5, 0.2], right: [0.15, 0.1]}   # by each source, a matrix for lag 1 and one for lag 2
    process_noise: 0.1
    prior: {mean: 0, covariance: 1}
    observation: 1
    noise: 4
  right:
    driven_by: {left: [0.15, 0.1], right: [0.5, 0.2]}
    process_noise: 0.1
    prior: {mean: 0, covariance: 1}
    observation: 1
    noise: 4
simulate: {steps: 300, seed: 1}
fusion: {method: delay}                   # delay-safe reports a bound on the error instead
