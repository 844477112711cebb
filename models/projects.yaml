# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A portfolio of 28 projects from a spreadsheet, under ten budgets.
deun: 1
name: Research projects
description: Figures from Petersen (1967), as in the OR-Library. Its best value is 12,400.
items:
  project:
    file: projects.csv
    by: project
    decisions:
      fund: [0, 1]
maximize: sum(fund * value)
require:
  - sum(fund * use1) <= 930
  - sum(fund * use2) <= 1210
  - sum(fund * use3) <= 272
  - sum(fund * use4) <= 462
  - sum(fund * use5) <= 532
  - sum(fund * use6) <= 572
  - sum(fund * use7) <= 240
  - sum(fund * use8) <= 400
  - sum(fund * use9) <= 470
  - sum(fund * use10) <= 490
