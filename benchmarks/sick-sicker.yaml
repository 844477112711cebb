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
  hazard:
    between: step
    points: [
      [25, 0.00106], [26, 0.00109], [27, 0.00112], [28, 0.00115], [29, 0.00119], [30, 0.00123],
      [31, 0.00127], [32, 0.00132], [33, 0.00137], [34, 0.00143], [35, 0.00149], [36, 0.00156],
      [37, 0.00164], [38, 0.00172], [39, 0.00181], [40, 0.00192], [41, 0.00203], [42, 0.00215],
      [43, 0.00229], [44, 0.00244], [45, 0.0026], [46, 0.00279], [47, 0.00299], [48, 0.00321],
      [49, 0.00345], [50, 0.00372], [51, 0.00401], [52, 0.00433], [53, 0.00469], [54, 0.00508],
      [55, 0.00551], [56, 0.00599], [57, 0.00651], [58, 0.00709], [59, 0.00772], [60, 0.00842],
      [61, 0.00918], [62, 0.01], [63, 0.011], [64, 0.012], [65, 0.0131], [66, 0.0143],
      [67, 0.0157], [68, 0.0172], [69, 0.0189], [70, 0.0207], [71, 0.0227], [72, 0.0249],
      [73, 0.0273], [74, 0.03], [75, 0.0329], [76, 0.0362], [77, 0.0398], [78, 0.0437],
      [79, 0.048], [80, 0.0528], [81, 0.058], [82, 0.0637], [83, 0.0701], [84, 0.0771],
      [85, 0.0848], [86, 0.0932], [87, 0.103], [88, 0.113], [89, 0.124], [90, 0.136],
      [91, 0.15], [92, 0.165], [93, 0.182], [94, 0.2], [95, 0.22], [96, 0.242],
      [97, 0.266], [98, 0.293], [99, 0.323]]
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
        - {when: {previous(health): well}, p: {well: rest, sick: exp(-h) * (1 - exp(-r_sick)), sicker: 0, dead: 1 - exp(-h)}}
        - when: {previous(health): sick}
          p: [exp(-h * hr_sick) * (1 - exp(-r_recover)), rest, exp(-h * hr_sick) * worsen, 1 - exp(-h * hr_sick)]
        - {when: {previous(health): sicker}, p: [0, 0, rest, 1 - exp(-h * hr_sicker)]}
        - {when: {previous(health): dead}, p: [0, 0, 0, 1]}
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
