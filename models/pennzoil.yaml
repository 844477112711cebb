# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: An asymmetric decision tree, for `deun draw --tree`.
deun: 1
name: Pennzoil's settlement
description: Figures from Clemen, Making Hard Decisions, whose tree rolls back to 4.63 billion dollars.
parameters:
  p_full: {value: 0.2, low: 0, high: 0.5}
  p_mid: {value: 0.5, low: 0, high: 0.8}
decisions:
  first: [take 2, ask 5]
  second: {options: [take 3, court], observes: [reply]}
nodes:
  reply:
    states: [pays 5, refuses, offers 3, settled]
    categorical:
      - {when: {first: take 2}, p: [0, 0, 0, 1]}
      - {when: {first: ask 5}, p: [0.17, 0.5, 0.33, 0]}
  award:
    states: [10.3, 5, 0]
    categorical: {p: [p_full, p_mid, rest]}
  money:
    unit: billion dollars
    formula:
      - {when: {reply: settled}, is: 2}
      - {when: {reply: pays 5}, is: 5}
      - {when: {reply: refuses}, is: award}
      - {when: {reply: offers 3, second: court}, is: award}
      - {when: {reply: offers 3, second: take 3}, is: 3}
maximize: money
