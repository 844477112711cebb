# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A consequence table: six sites from a spreadsheet, on four criteria.
deun: 1
name: Where to put the depot
description: All the figures are made up.
items:
  site:
    file: depots.csv
    by: Site
decisions:
  lease: {options: site}
nodes:
  rent:  # inside its own definition, the name is the column
    unit: thousand pounds a year
    normal: {mean: rent, sd: rent_sd}
    range: {worst: 600, best: 0}
    utility: {midpoint: 380}
  minutes:  # a node with no distribution is the column of its name
    description: The mean drive to a customer.
    range: {worst: 45, best: 10}
    utility: {rate: 0}
  space:
    unit: square metres
    range: {worst: 2500, best: 7500}
    utility: {midpoint: 4000}
  flood risk:
    states: [low, medium, high]
    utility: {values: {low: 1, medium: 0.7, high: 0}}
corners:
  additive: {rent: 0.4, minutes: 0.3, space: 0.15, flood risk: 0.15}
