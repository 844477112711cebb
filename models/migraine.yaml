# yaml-language-server: $schema=../schemas/model.schema.json
# Shows: A published decision tree in money, with cost against effect.
name: Sumatriptan for migraine
description: >
  Figures from Evans and others (1997), as in Briggs, Claxton and Sculpher (2006), box 2.3. They give
  costs of 22.06 and 4.71 to 4.73, utilities of 0.41 and 0.20, and about 29,400 dollars a QALY.
parameters:
  wtp: {value: 20000, low: 0, high: 60000}
decisions:
  drug: [sumatriptan, caffeine]
nodes:
  dose:
    formula:
      - {when: {drug: sumatriptan}, is: 16.10}
      - {when: {drug: caffeine}, is: 1.32}
  relief:
    states: [yes, no]
    categorical:
      - {when: {drug: sumatriptan}, p: [0.558, rest]}
      - {when: {drug: caffeine}, p: [0.379, rest]}
  course:
    states: [over, recurs, endures, emergency, admitted]
    categorical:
      - {when: {relief: yes, drug: sumatriptan}, p: {over: 0.594, recurs: rest}}
      - {when: {relief: yes, drug: caffeine}, p: {over: 0.703, recurs: rest}}
      - {when: {relief: no}, p: {endures: rest, emergency: 0.08 * 0.998, admitted: 0.08 * 0.002}}
  cost:
    unit: dollars
    formula:
      - {when: {course: [over, endures]}, is: dose}
      - {when: {course: recurs}, is: 2 * dose}
      - {when: {course: emergency}, is: dose + 63.16}
      - {when: {course: admitted}, is: dose + 63.16 + 1093}
  quality:
    formula:
      - {when: {course: over}, is: 1}
      - {when: {course: recurs}, is: 0.9}
      - {when: {course: emergency}, is: 0.1}
      - {when: {course: [endures, admitted]}, is: -0.3}
  qalys:
    formula: quality / 365
maximize: wtp * qalys - cost
