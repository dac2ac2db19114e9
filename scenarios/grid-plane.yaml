# A simulated boat located on a grid in the plane, from two ranges and a bearing.
version: 1
grid:
  east: {from: -10, to: 10, points: 81}
  north: {from: -10, to: 10, points: 81}
model:
  transition: [[1, 0], [0, 1]]
  input: [0.2, 0.1]
  process_noise: 0.09
  prior: {mean: [-2, -1], covariance: 9}
sensors:
  buoy: {kind: range, position: [-4, 0], noise: 0.25}
  pier: {kind: range, position: [4, 0], noise: 0.25}
  tower: {kind: bearing, position: [0, -9], noise: 0.01}   # radians, anticlockwise from the first axis
simulate: {steps: 15, seed: 1}
fusion: {method: grid}
