# The four tables of Delgado-Téllez and Ibort. The keys are explained in docs/studies.md.
name: paper
sweeps:
  table1:
    family: rank_one_cost
    method: [paper, staircase]
    n: [2, 102, 202]
    delta: {logspace: [-16, -1, 16]}
    tol: 1e-6
    seeds: 8
  table2:
    family: rank_one_cost
    method: [paper, staircase]
    n: [2, 22, 42, 62, 82, 102, 122, 142, 162, 182, 202]
    delta: 1e-9
    tol: 1e-6
    seeds: 8
  table3:
    family: scalar_drift
    method: [paper, staircase]
    n: 1000
    delta: {logspace: [-16, -1, 16]}
    tol: 1e-16
    seeds: 8
  table4:
    family: nilpotent
    method: [paper, staircase]
    n: 20
    delta: {logspace: [-16, -5, 12]}
    tol: 1e-6
    seeds: 8
