# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A random number of random losses, with and without insurance.
name: Breaches in a year
description: All figures are made up.
decisions: {cover: [none, insured]}
nodes:
  breaches: {poisson: {mean: 3}}
  losses: {total: {count: breaches, each: {lognormal: {interval: [10, 400]}}}}
minimize: if(cover == "insured", 95 + min(losses, 500), losses)
