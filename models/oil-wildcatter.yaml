# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: Two decisions in sequence, with a test between them.
deun: 1
name: Oil wildcatter
description: Figures from Raiffa, Decision Analysis (1968), in thousands of dollars.

parameters:
  p_dry: {value: 0.5, low: 0.1, high: 0.8}
  test_cost: {value: 10, low: 0, high: 30}

decisions:
  test: [yes, no]
  drill: {options: [yes, no], observes: [sounding]}

nodes:
  oil:
    states: [dry, wet, soaking]
    categorical: {p: {dry: p_dry, wet: rest, soaking: 0.2}}

  sounding:
    states: [closed, open, diffuse, none]
    categorical:
      - {when: {test: no}, p: {none: 1}}
      - {when: {test: yes, oil: dry}, p: [0.1, 0.3, 0.6, 0]}
      - {when: {test: yes, oil: wet}, p: [0.3, 0.4, 0.3, 0]}
      - {when: {test: yes, oil: soaking}, p: [0.5, 0.4, 0.1, 0]}

  fee:
    unit: thousand dollars
    normal:
      - {when: {test: yes}, mean: test_cost, sd: 0}
      - {when: {test: no}, mean: 0, sd: 0}

  profit:
    unit: thousand dollars
    normal:
      - {when: {drill: no}, intercept: 0, coefficients: {fee: -1}, sd: 0}
      - {when: {drill: yes, oil: dry}, intercept: -70, coefficients: {fee: -1}, sd: 0}
      - {when: {drill: yes, oil: wet}, intercept: 50, coefficients: {fee: -1}, sd: 0}
      - {when: {drill: yes, oil: soaking}, intercept: 200, coefficients: {fee: -1}, sd: 0}
    range: {worst: -100, best: 200}
    utility: {rate: 0}

corners:
  table:
    - {best: [], utility: -100}
    - {best: [profit], utility: 200}
