# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: When to stop: a threshold for each of 50 periods.
deun: 1
name: An American put
description: Figures from Longstaff and Schwartz (2001), whose first table has 4.478 for 50 dates of exercise.
parameters: {dates: 50, r: 0.06, vol: 0.2, strike: 40, dt: 1 / dates}
periods:
  count: dates
  decisions:
    act: {options: [hold, exercise], observes: [price, previous(status)], remembers: false}
  nodes:
    logprice:
      start: ln(36)
      normal: {mean: previous(logprice) + (r - vol^2 / 2) * dt, sd: vol * sqrt(dt)}
    price: {formula: exp(logprice), unit: dollars}
    status:
      states: [open, used]
      start: open
      categorical:
        - {when: {previous(status): open, act: hold}, p: [1, 0]}
        - {when: {previous(status): open, act: exercise}, p: [0, 1]}
        - {when: {previous(status): used}, p: [0, 1]}
    pay: {formula: '(previous(status) == "open" and act == "exercise") * (strike - price) * exp(-r * dt * period)'}
maximize: sum(pay)
