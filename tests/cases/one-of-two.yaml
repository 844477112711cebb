parameters:
  budget: {value: 6, low: 2, high: 12}
  gain: {normal: {mean: 4, sd: 1}}
decisions: {first: [0, 1], second: [0, 1]}
require: [4 * first + 5 * second <= budget]
maximize: gain * first + 5 * second
