# Two stations hear only the range of a cart on a track: each is left with two answers, and fusion with one.
version: 1
grid:
  x: {from: -10, to: 10, points: 201}
model:
  transition: 1
  input: 0.5
  process_noise: 0.25
  prior: {mean: 0, covariance: 16}
sensors:
  west:
    kind: range
    position: [0, 2]                      # at x = 0, and 2 away from the track
    noise: 0.09
    data: {file: data/ranges.csv, columns: [west]}
  east:
    kind: range
    position: [5, 3]
    noise: 0.09
    data: {file: data/ranges.csv, columns: [east]}
fusion: {method: grid}
