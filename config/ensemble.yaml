# How likely is it that the structure is lost, down to 1 in 100,000? See docs/findings.md.
name: ensemble
sweeps:
  chance:
    family: rank_one_cost
    method: staircase
    n: 4
    delta: [1.4e-7, 1.6e-7, 1.8e-7, 2e-7, 2.4e-7, 2.8e-7, 3.2e-7, 3.6e-7, 4e-7, 4.8e-7, 6.4e-7, 1e-6]
    tol: [1e-6, 2e-6]
    noise: gaussian
    seeds: 400000
