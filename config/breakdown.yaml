# At what δ is the structure lost, for each n and tol? See docs/findings.md.
name: breakdown
sweeps:
  uniform: &sweep
    family: rank_one_cost
    method: [paper, staircase]
    n: [5, 10, 20, 40, 80]
    delta: {logspace: [-11, -3, 41]}
    tol: [1e-8, 1e-6, 1e-4]
    seeds: 12
    noise: uniform
  gaussian: {<<: *sweep, noise: gaussian}
