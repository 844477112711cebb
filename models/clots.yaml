# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: Benefit against risk, with weights that are unknown or only ranked (SMAA).
deun: 1
name: Preventing clots after an injury
description: >
  Two drugs, on two kinds of deep-vein clot and on major bleeding. The counts and the ranges are
  those of the thrombolytics example in the R package smaa. It finds enoxaparin best in 65% of the
  draws with no weights given, and in 86% once they are ranked.
items:
  drug:
    file: clots.csv
    by: Drug
    parameters:  # each risk is known only as well as the trial's counts allow
      proximal risk: {beta: {alpha: proximal, beta: patients - proximal}}
      distal risk: {beta: {alpha: distal, beta: patients - distal}}
      bleed risk: {beta: {alpha: bleeds, beta: patients - bleeds}}
decisions:
  give: {options: drug}
nodes:
  proximal clots:
    description: The share of patients with a clot above the knee.
    formula: proximal_risk
    range: {worst: 0.25, best: 0}
    utility: linear
  distal clots:
    description: The share with a clot in the calf.
    formula: distal_risk
    range: {worst: 0.4, best: 0.15}
    utility: linear
  bleeding:
    description: The share with a major bleed.
    formula: bleed_risk
    range: {worst: 0.1, best: 0}
    utility: linear
corners:
  unranked: [proximal clots, distal clots, bleeding]
scenarios:
  ranked:
    description: The order that the example takes.
    corners:
      ranked: [proximal clots, bleeding, distal clots]
  no order:
    description: The weights are as the model has them.
