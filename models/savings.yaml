# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: An amount in every period, which goes by the savings in hand.
name: Spending savings
description: The figures are made up.
periods:
  count: 10
  decisions:
    spend: {min: 1, max: 200, observes: [previous(wealth)], remembers: false}
  nodes:
    growth: {states: [0.9, 1.2], categorical: {p: [0.5, 0.5]}}
    wealth: {start: 100, formula: (previous(wealth) - spend) * growth + 5}
  require: [spend <= previous(wealth)]
maximize: npv(5%, ln(spend))
