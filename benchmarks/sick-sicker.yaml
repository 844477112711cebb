name: Sick-Sicker, with mortality by age
description: >
  Figures from Alarid-Escudero and others (2023), the tutorial on time-dependent cohort models. The
  table of mortality is made up: it follows Makeham's law.
parameters:
  wtp: 100000
  r_sick: {gamma: {shape: 30, rate: 200}}
  r_recover: {gamma: {shape: 60, rate: 120}}
  r_worse: {gamma: {shape: 84, rate: 800}}
  hr_sick: {lognormal: {meanlog: ln(3), sdlog: 0.01}}
  hr_sicker: {lognormal: {meanlog: ln(10), sdlog: 0.02}}
  hr_b: {lognormal: {meanlog: ln(0.6), sdlog: 0.02}}
  c_well: {gamma: {shape: 100, scale: 20}}
  c_sick: {gamma: {shape: 177.8, scale: 22.5}}
  c_sicker: {gamma: {shape: 225, scale: 66.7}}
  c_a: {gamma: {shape: 73.5, scale: 163.3}}
  c_b: {gamma: {shape: 86.2, scale: 150.8}}
  u_well: {beta: {alpha: 200, beta: 3}}
  u_sick: {beta: {alpha: 130, beta: 45}}
  u_sicker: {beta: {alpha: 230, beta: 230}}
  u_a: {beta: {alpha: 300, beta: 15}}
  du_onset: {beta: {alpha: 11, beta: 1088}}
  c_onset: {gamma: {shape: 25, scale: 40}}
  c_death: {gamma: {shape: 100, scale: 20}}
tables:
  hazard: {file: hazard.csv, x: age, y: hazard, between: step}
decisions:
  care: [usual, A, B, AB]
periods:
  count: 75
  nodes:
    h: {formula: hazard(24 + period)}
    weight: {formula: "if(period == 75, 1/3, if(mod(period, 2) == 1, 2/3, 4/3))"}
    worsen: {formula: "1 - exp(-r_worse * if(on_b, hr_b, 1))"}
    health:
      states: [well, sick, sicker, dead]
      start: well
      categorical:
        - {when: {previous(health): well}, p: {well: rest, sick: exp(-h) * (1 - exp(-r_sick)), dead: 1 - exp(-h)}}
        - when: {previous(health): sick}
          p: [exp(-h * hr_sick) * (1 - exp(-r_recover)), rest, exp(-h * hr_sick) * worsen, 1 - exp(-h * hr_sick)]
        - {when: {previous(health): sicker}, p: {sicker: rest, dead: 1 - exp(-h * hr_sicker)}}
        - {when: {previous(health): dead}, p: {dead: rest}}
    onset: {formula: previous(health) == "well" and health == "sick"}
    spend:
      formula: >
        c_well * (health == "well") + (c_sick + drugs) * (health == "sick") + (c_sicker + drugs) * (health == "sicker")
        + c_onset * onset + c_death * (previous(health) != "dead" and health == "dead")
    quality:
      formula: >
        u_well * (health == "well") + if(on_a, u_a, u_sick) * (health == "sick") + u_sicker * (health == "sicker") - du_onset * onset
nodes:
  on_a: {formula: care == "A" or care == "AB"}
  on_b: {formula: care == "B" or care == "AB"}
  drugs: {formula: c_a * on_a + c_b * on_b}
  cost: {formula: "c_well / 3 + npv(3%, weight * spend)"}
  qalys: {formula: "u_well / 3 + npv(3%, weight * quality)"}
maximize: wtp * qalys - cost
