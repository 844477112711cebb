# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: Events and quantities in stages: a decision that observes a measurement.
deun: 1
name: Clinic pilot
description: >
  A health service may pilot a remote clinic before it decides whether to open it everywhere.
  All figures are made up.

parameters:
  pilot_cost: {value: 0.4, low: 0.1, high: 3}
  p_high: {value: 0.45, low: 0.2, high: 0.8}

decisions:
  pilot: [run, skip]
  rollout: {options: [open, shelve], observes: [pilot result]}

nodes:
  uptake:
    description: Whether patients take to the clinic.
    states: [low, high]
    categorical: {p: {low: rest, high: p_high}}

  effect:
    unit: days of waiting saved
    normal:
      - {when: {uptake: low}, mean: 3, sd: 3}
      - {when: {uptake: high}, mean: 14, sd: 4}

  pilot result:
    description: Without a pilot there is nothing to see, which is a known value.
    unit: days of waiting saved
    normal:
      - {when: {pilot: run}, intercept: 0, coefficients: {effect: 1}, sd: 3}
      - {when: {pilot: skip}, mean: 0, sd: 0}

  wait:
    unit: days
    normal:
      - {when: {rollout: open}, intercept: 40, coefficients: {effect: -1}, sd: 2}
      - {when: {rollout: shelve}, mean: 40, sd: 2}
    range: {worst: 50, best: 10}
    utility: {risk_tolerance: 60}

  fee:
    unit: million
    normal:
      - {when: {pilot: run}, mean: pilot_cost, sd: 0}
      - {when: {pilot: skip}, mean: 0, sd: 0}

  spending:
    unit: million
    normal:
      - {when: {rollout: open}, intercept: 9, coefficients: {fee: 1}, sd: 1.5}
      - {when: {rollout: shelve}, intercept: 0, coefficients: {fee: 1}, sd: 0}
    range: {worst: 20, best: 0}
    utility: {rate: 0}

corners:
  multiplicative: {wait: 0.7, spending: 0.35}
