# Four clocks on a ring find their offsets by gradient descent, with every message two ticks late.
version: 1
unknowns:
  a: {measures: [{b: 1, a: -1}, {a: 1}], readings: [1.0, 0]}   # b - a, and a itself, which anchors the rest
  b: {measures: [{c: 1, b: -1}], readings: [-0.4]}
  c: {measures: [{d: 1, c: -1}], readings: [0.9]}
  d: {measures: [{a: 1, d: -1}], readings: [-1.3]}
step_fraction: 0.9                        # of the largest step that is sure to converge with these delays
exchange: {rounds: 820, delay: 2}
fusion: {method: gradient}
