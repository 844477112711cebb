# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A published Markov model with discounting.
name: Combination therapy for HIV
description: >
  Figures from Chancellor and others (1997), as in Briggs, Claxton and Sculpher (2006). They give
  costs of 44,663 and 50,602 pounds, and 6,276 pounds a life year.
parameters:
  wtp: {value: 10000, low: 0, high: 30000}
  risk_ratio: 0.509
decisions:
  therapy: [single, combination]
periods:
  count: 20
  nodes:
    extra drug:
      formula: therapy == "combination" and period <= 2
    pace:
      formula: if(extra_drug, risk_ratio, 1)
    health:
      states: [A, B, C, dead]
      start: A
      categorical:
        - {when: {previous(health): A}, p: [rest, pace * 350/1734, pace * 116/1734, pace * 17/1734]}
        - {when: {previous(health): B}, p: {B: rest, C: pace * 512/1258, dead: pace * 15/1258}}
        - {when: {previous(health): C}, p: {C: rest, dead: pace * 437/1749}}
        - {when: {previous(health): dead}, p: {dead: rest}}
    spending:
      formula:
        - {when: {health: A}, is: 1701 + 1055 + 2278 + 2087 * extra_drug}
        - {when: {health: B}, is: 1774 + 1278 + 2278 + 2087 * extra_drug}
        - {when: {health: C}, is: 6948 + 2059 + 2278 + 2087 * extra_drug}
        - {when: {health: dead}, is: 0}
nodes:
  cost:
    unit: pounds
    formula: npv(6%, spending)
  life years:
    formula: sum(health != "dead")
maximize: wtp * life_years - cost
