# Four members on a one-way ring tell the next only their estimate, and all reach the centralized one in three rounds.
version: 1
model: {states: [level], transition: 1, process_noise: 0, prior: {mean: 0, covariance: 4}}   # a constant state
sensors:
  a: {observation: 1, noise: 1, data: {file: data/ring.csv, columns: [a]}}
  b: {observation: 1, noise: 2, data: {file: data/ring.csv, columns: [b]}}
  c: {observation: 1, noise: 3, data: {file: data/ring.csv, columns: [c]}}
  d: {observation: 1, noise: 4, data: {file: data/ring.csv, columns: [d]}}
topology:
  arrows: [[a, b], [b, c], [c, d], [d, a]]
fusion: {method: agreement}
