# Five nodes on a tree survey a landmark exactly, though their messages are lost, repeated and reordered.
version: 1
model:
  states: [east, north]
  transition: [[1, 0], [0, 1]]            # the landmark stays where it is
  process_noise: 0
  prior: {mean: 0, covariance: 100}
sensors:
  hub: {observation: [1, 0], noise: 4}
  ridge: {observation: [0, 1], noise: 4}
  valley: {observation: [0.6, 0.8], noise: 1}
  tower: {observation: [0.8, -0.6], noise: 1}
  shore: {observation: [[1, 0], [0, 1]], noise: 9}
topology:
  links: [[hub, ridge], [hub, valley], [ridge, tower], [ridge, shore]]
exchange: {loss: 0.3, duplicates: 0.2, delay: [0, 3], seed: 1}
simulate: {steps: 10, seed: 1}
fusion: {method: channel}
