# Four nodes on a ring average their information with their neighbours, and converge to the centralized estimate.
version: 1
model: {states: [level], transition: 1, process_noise: 0, prior: {mean: 0, covariance: 4}}   # a constant state
sensors:
  a: {observation: 1, noise: 1, data: {file: data/ring.csv, columns: [a]}}
  b: {observation: 1, noise: 2, data: {file: data/ring.csv, columns: [b]}}
  c: {observation: 1, noise: 3, data: {file: data/ring.csv, columns: [c]}}
  d: {observation: 1, noise: 4, data: {file: data/ring.csv, columns: [d]}}
topology:
  links: [[a, b], [b, c], [c, d], [d, a]]
fusion: {method: consensus}
