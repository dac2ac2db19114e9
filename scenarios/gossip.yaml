# Four nodes on a graph with cycles track a moving target exactly, over links that lose 30% of the messages.
version: 1
model:
  states: [position, speed]
  transition: [[1, 1], [0, 1]]
  noise_gain: [0.5, 1]
  process_noise: 0.05
  prior: {mean: [0, 1], covariance: [100, 1]}
sensors:
  north: {observation: [1, 0], noise: 9}
  east: {observation: [1, 0], noise: 16}
  south: {observation: [0, 1], noise: 0.25}
  west: {observation: [1, 0], noise: 25}
topology:
  links: [[north, east], [east, south], [south, west], [west, north], [north, south]]
exchange: {batch: 5, loss: 0.3, duplicates: 0.2, delay: [0, 3], seed: 1}   # five steps of readings a round
simulate: {steps: 100, seed: 1, gaps: 0.1}
fusion: {method: gossip}
