# A simulated boat, located by two range beacons, a direction finder and a gated radar.
version: 1
model:
  kind: constant-velocity
  axes: [x, y]                            # the states are x, y, vx and vy, in metres and seconds
  process_noise: 0.02                     # the density of the acceleration along each axis
  prior: {mean: [-150, 40, 2, 0], covariance: [25, 25, 0.25, 0.25]}
time: {step: 0.5}
sensors:
  north: {kind: range, position: [0, 300], noise: 4}
  west: {kind: range, position: [-300, -100], noise: 4, bias: 1.5}
  finder: {kind: bearing, position: [400, 40], degrees: true, noise: 0.25}   # it looks along 180 degrees
  radar: {kind: range-bearing, position: [50, -250], degrees: true, noise: [9, 1], gate: 0.99}
simulate: {steps: 300, seed: 1, gaps: 0.1}
