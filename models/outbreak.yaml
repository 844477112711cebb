# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: An epidemic: a cohort whose risk depends on its own mean.
name: An outbreak
description: Each person's risk depends on the share of the others who are ill. All figures are made up.
parameters:
  contacts: {lognormal: {interval: [0.3, 0.5]}}
decisions: {campaign: [none, vaccinate]}
periods:
  count: 120
  nodes:
    risk: {formula: 1 - exp(-contacts * mean(previous(health) == "ill"))}
    health:
      states: [open, ill, immune]
      start: {open: rest, ill: 0.001}
      categorical:
        - {when: {previous(health): open}, p: {open: rest, ill: risk, immune: 0.01 * (campaign == "vaccinate") * (1 - risk)}}
        - {when: {previous(health): ill}, p: {ill: rest, immune: 0.2}}
        - {when: {previous(health): immune}, p: {immune: rest}}
minimize: 100 * npv(0.01%, health == "ill", "half-cycle") + 150 * (campaign == "vaccinate")
