# Points whose answers are kept in cache/, to show when a change to the code changes them.
name: answers
families:
  weighted: {file: weighted.yaml, perturb: [A, B, Q, R]}
  measured: {file: measured.yaml, perturb: [A, B, C], relative: true}
  ringing: {file: ringing.yaml, perturb: [A, B], relative: true}
  chain: {python: "families.py:chain"}
  mixed: {python: "families.py:mixed", relative: true}
  drifting: {python: "families.py:drifting"}
measures:
  price: {python: "families.py:price"}
sweeps:
  builtin:
    family: [rank_one_cost, rank_one_generic, scalar_drift, nilpotent]
    method: [paper, staircase]
    n: [2, 7]
    delta: [1e-9, 1e-3]
    seeds: 2
  gaussian:
    family: [weighted, measured, chain, mixed, drifting]
    method: [paper, staircase, exact]
    delta: [0, 1e-9, 1e-3]
    noise: gaussian
    seeds: 2
  spectral:
    family: [rank_one_generic, weighted]
    delta: 1e-8
    tol: [1e-11, 1e-5]
    noise: spectral
    seeds: 2
  loops:
    family: [weighted, measured]
    delta: 1e-2
    seeds: 2
    measures: [slowest_pole, cost_excess, price]
  replaced_gain:
    family: ringing
    delta: 1e-2
    seeds: 2
    measures: [slowest_pole]
