# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A published test-then-decide tree with a money objective.
name: Shale gas
description: Figures from Kamiński, Jakubczyk and Szufel (2018), figure 7. Test, then dig if positive.
decisions:
  first: [sell, dig, test]
  then: {options: [sell, dig], observes: [signal]}
nodes:
  gas: {states: [yes, no], categorical: {p: [0.7, 0.3]}}
  signal:
    states: [positive, negative, none]
    categorical:
      - {when: {first: test, gas: yes}, p: [0.9, 0.1, 0]}
      - {when: {first: test, gas: no}, p: [0.3, 0.7, 0]}
      - {when: {first: [sell, dig]}, p: {none: 1}}
  well:
    formula: 2500 * (gas == "yes") - 300
  payoff:
    unit: thousand dollars
    formula:
      - {when: {first: sell}, is: 800}
      - {when: {first: dig}, is: well}
      - {when: {first: test, then: dig}, is: well - 50}
      - when: {first: test, then: sell}
        is: if(signal == "positive", 1000, 600) - 50
maximize: payoff
