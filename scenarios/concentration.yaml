# Two nodes identify a concentration loop with a long dead time, each owning one group of parameters.
version: 1
identification:
  dead_time: 3                            # the output first answers the input 4 steps later
  terms: {f: 2, g: 4}                     # x(k+4) is predicted from 2 outputs and 4 inputs
  update: shared                          # or simultaneous, sequential, full
  initial_variance: 1e4
  forgetting: {sensitivity: 1, floor: 0.95}
  at_rest: true                           # the input and the output were 0 before the first row
  data: {file: data/concentration.csv, columns: [u, x]}
  plant: {a: [1, -0.937, 0.164], b: [0.1533]}   # optional: the true plant, to measure the errors by
time: {step: 3.2}
fusion: {method: identification}
