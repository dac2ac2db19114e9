# Twelve simulated nodes under three relays, which add up their shares on the way to the centre.
version: 1
model:
  states: [x, vx, y, vy]
  transition: [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
  noise_gain: [[0.5, 0], [1, 0], [0, 0.5], [0, 1]]
  process_noise: 0.05
  prior: {mean: [0, 2, 0, 1], covariance: [100, 1, 100, 1]}
sensors:
  east: {count: 4, observation: [[1, 0, 0, 0], [0, 0, 1, 0]], noise: [9, 36]}
  north: {count: 4, observation: [[1, 0, 0, 0], [0, 0, 1, 0]], noise: [36, 9]}
  doppler: {count: 4, observation: [[0, 1, 0, 0], [0, 0, 0, 1]], noise: 0.25}
topology:
  relays:
    east: [east-*]
    north: [north-*]
    speed: [doppler-*]
simulate: {steps: 2000, seed: 1}
fusion: {method: shares, covariances: derive}
