# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A hierarchy of objectives, a weight that is a range, and three stakeholders.
deun: 1
name: Restoring a river
description: All the figures are made up.
decisions:
  plan: [weir, meander, nothing]
nodes:
  flow:
    description: How much wetter than usual the coming years are, in standard deviations.
    normal: {mean: 0, sd: 1}
  fish:
    unit: trout per km
    normal:
      - {when: {plan: weir}, mean: 55 + 8 * flow, sd: 6}
      - {when: {plan: meander}, mean: 65 + 12 * flow, sd: 6}
      - {when: {plan: nothing}, mean: 35 + 5 * flow, sd: 4}
    range: {worst: 0, best: 120}
    utility: {risk_tolerance: 60}
  birds:
    unit: nesting pairs
    normal:
      - {when: {plan: [weir, nothing]}, mean: 12 + 2 * flow, sd: 2}
      - {when: {plan: meander}, mean: 20 + 4 * flow, sd: 2}
    range: {worst: 0, best: 40}
    utility: linear
  cost:
    unit: million pounds
    formula:
      - {when: {plan: weir}, is: 2}
      - {when: {plan: meander}, is: 7}
      - {when: {plan: nothing}, is: 0}
    range: {worst: 10, best: 0}
    utility: linear
objectives:
  nature:
    description: More of one makes up in part for less of the other.
    multiplicative: {fish: 0.7, birds: 0.6}
corners:
  swings: {nature: 100, cost: [10, 60]}  # the board could agree only on a range
scenarios:
  anglers:
    corners:
      swings: {nature: 100, cost: 10}
  treasury:
    corners:
      swings: {cost: 60, nature: 40}
  residents:
    corners:
      ranked: [nature, cost]
