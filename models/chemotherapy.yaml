# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A published Markov model with uncertain parameters.
name: Side effects of chemotherapy
description: >
  The model of Heath, Kunst and Jackson (2024), with the figures in the R package voi. From 10,000
  draws that package values perfect information at 368.6, and p_novel alone at 262.1.
parameters:
  wtp: 20000
  p_standard: {beta: {alpha: 53, beta: 60}}
  log_odds_ratio: {normal: {mean: ln(0.54), sd: 0.3}}
  p_novel: logistic(logit(p_standard) + log_odds_ratio)
  p_hospital: {beta: {alpha: 44, beta: 10}}
  p_death: {beta: {alpha: 9, beta: 36}}
  home_recovery: {beta: {mean: 0.21, sd: 0.03}}
  hospital_recovery: {beta: {mean: 0.03, sd: 0.0065}}
  home_cost: {lognormal: {mean: 830, sd: sqrt(150)}}
  hospital_cost: {lognormal: {mean: 2400, sd: sqrt(1880)}}
  death_cost: {lognormal: {mean: 1710, sd: sqrt(760)}}
  well_quality: {beta: {mean: 0.98, sd: sqrt(0.0008)}}
  home_quality: {beta: {mean: 0.7, sd: sqrt(0.02)}}
  hospital_quality: {beta: {mean: 0.3, sd: sqrt(0.03)}}
  death_rate: {gamma: {mean: 0.0475, sd: sqrt(0.001)}}
  admitted: 1 - (1 - p_hospital)^(1/52)
  dies: 1 - (1 - p_death)^(1/52)
decisions:
  drug: [standard, novel]
periods:
  count: 52
  nodes:
    week:
      states: [spared, home, hospital, well, dead]
      start: onset
      categorical:
        - {when: {previous(week): spared}, p: {spared: rest}}
        - {when: {previous(week): home}, p: {home: rest, hospital: admitted, well: home_recovery * (1 - admitted)}}
        - {when: {previous(week): hospital}, p: {hospital: rest, well: hospital_recovery * (1 - dies), dead: dies}}
        - {when: {previous(week): well}, p: {well: rest, dead: 1 - exp(-death_rate / 52)}}
        - {when: {previous(week): dead}, p: {dead: rest}}
    care:
      formula: home_cost * (week == "home") + hospital_cost * (week == "hospital")
    quality:
      formula:
        - {when: {week: [spared, well]}, is: well_quality}
        - {when: {week: home}, is: home_quality}
        - {when: {week: hospital}, is: hospital_quality}
        - {when: {week: dead}, is: 0}
nodes:
  onset:
    states: [spared, home]
    categorical: {p: [rest, 'if(drug == "novel", p_novel, p_standard)']}
  alive:
    formula: last(week != "dead")
  cost:
    formula: >
      if(drug == "novel", 1975, 120)
      + (home_cost * (onset == "home") + sum(care) + death_cost * (1 - alive)) / 52
      + alive * (1 - exp(-38 * death_rate)) * death_cost
  qalys:
    formula: >
      (if(onset == "home", home_quality, well_quality) + sum(quality)) / 52
      + alive * home_quality * (exp(-2 * death_rate) - exp(-40 * death_rate)) / death_rate
maximize: wtp * qalys - cost
