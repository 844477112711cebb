name: How large a plant
description: All figures are made up.
parameters:
  price: {pert: {min: 8, mode: 10, max: 14}}
  unit_cost: {triangular: {min: 4, mode: 5, max: 7}}
  growth: {normal: {mean: 0.05, sd: 0.03}}
  base: {lognormal: {interval: [60, 160]}}
decisions:
  size: {min: 0, max: 300}
periods:
  count: 5
  nodes:
    cash: {formula: '(price - unit_cost) * min(size, base*(1+growth)^period)'}
maximize: npv(8%, cash) - 10*size
