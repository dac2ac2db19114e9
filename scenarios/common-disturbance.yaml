# Three sensors on one shaking mast share a disturbance; `kalmesh compare` shows what each way of fusing them loses.
version: 1
model:
  states: [position, velocity]
  transition: [[1, 0.5], [0, 1]]
  noise_gain: [0.125, 0.5]
  process_noise: 0.5
  prior: {mean: [0, 1], covariance: [10, 1]}
# Each noise is the sensor's own, plus its part of one disturbance of variance 1.
sensors:
  top:                                    # its own variance is 0.5, and its part is 2
    observation: [[1, 0]]
    noise: 4.5
  middle:                                 # 1, and 1
    observation: [[1, 0]]
    noise: 2
  base:                                   # 9 and 0.2, and 0.5 in its position alone
    observation: [[1, 0], [0, 1]]
    noise: [9.25, 0.2]
correlations:
  - {between: [top, middle], covariance: 2}
  - {between: [top, base], covariance: [1, 0]}
  - {between: [middle, base], covariance: [0.5, 0]}
simulate: {steps: 2000, seed: 1, gaps: 0.05}
