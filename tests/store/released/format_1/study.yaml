name: kept
sweeps:
  a:
    family: rank_one_cost
    method: [paper, staircase]
    n: 3
    delta: [1e-11, 1e-9, 1e-7]
    seeds: 3
