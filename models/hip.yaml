# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A published Markov model with a Weibull hazard and correlated parameters.
name: A new hip prosthesis
description: >
  Figures from Briggs, Claxton and Sculpher (2006), with the covariances as the R package hesim gives
  them, for a woman of 60. At the parameters' means the book has costs of 512.43 and 610.31 pounds,
  and 2,198 pounds a QALY. The price of a QALY here is made up.
parameters:
  wtp: 2500
  age: 60
  ln_shape: {normal: {mean: 0.3740968, sd: 0.0474501}}
  b0: {normal: {mean: -5.490935, sd: 0.207892}}
  b_age: {normal: {mean: -0.0367022, sd: 0.0052112}}
  b_new: {normal: {mean: -1.344474, sd: 0.3825815}}
  op_death: {beta: {alpha: 2, beta: 98}}
  redo_death: {beta: {alpha: 2, beta: 98}}
  again: {beta: {alpha: 4, beta: 96}}
  u_fine: {beta: {mean: 0.85, sd: 0.03}}
  u_redo: {beta: {mean: 0.3, sd: 0.03}}
  u_revised: {beta: {mean: 0.75, sd: 0.04}}
  c_redo: {gamma: {mean: 5294, sd: 1487}}
correlations:
  - {between: [ln_shape, b0], rho: -0.005691 / (0.0474501 * 0.207892)}
  - {between: [ln_shape, b_age], rho: 2.8e-8 / (0.0474501 * 0.0052112)}
  - {between: [ln_shape, b_new], rho: 0.000259 / (0.0474501 * 0.3825815)}
  - {between: [b0, b_age], rho: -0.000783 / (0.207892 * 0.0052112)}
  - {between: [b0, b_new], rho: -0.000642 / (0.207892 * 0.3825815)}
  - {between: [b_age, b_new], rho: -0.000111 / (0.0052112 * 0.3825815)}
tables:
  mortality:
    between: step
    points: [[35, 0.00099], [45, 0.0026], [55, 0.0067], [65, 0.0193], [75, 0.0535], [85, 0.1548]]
decisions:
  implant: [standard, new]
periods:
  count: 60
  nodes:
    dies: {formula: mortality(age + period)}
    fails: {formula: 1 - exp(lambda * ((period - 1)^exp(ln_shape) - period^exp(ln_shape)))}
    hip:
      states: [primary, fine, revision, revised, dead]
      start: primary
      categorical:
        - {when: {previous(hip): primary}, p: [0, rest, 0, 0, op_death]}
        - {when: {previous(hip): fine}, p: [0, rest, fails, 0, dies]}
        - {when: {previous(hip): revision}, p: [0, 0, 0, rest, redo_death + dies]}
        - {when: {previous(hip): revised}, p: [0, 0, again, rest, dies]}
        - {when: {previous(hip): dead}, p: [0, 0, 0, 0, 1]}
nodes:
  lambda: {formula: exp(b0 + b_age * age + b_new * (implant == "new"))}
  cost: {unit: pounds, formula: 'if(implant == "new", 579, 394) + npv(6%, c_redo * (hip == "revision"))'}
  qalys:
    formula: >
      npv(1.5%, u_fine * (hip == "fine") + u_redo * (hip == "revision") + u_revised * (hip == "revised"))
maximize: wtp * qalys - cost
