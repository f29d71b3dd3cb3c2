# Does the angle grow as √n under every kind of noise? See docs/findings.md.
name: noise
sweeps:
  uniform: &sweep
    family: rank_one_cost
    method: [paper, staircase]
    n: [20, 30, 45, 70, 100, 150, 200]
    delta: 1e-9
    seeds: 24
    noise: uniform
  gaussian: {<<: *sweep, noise: gaussian}
  spectral: {<<: *sweep, noise: spectral}
