# How far does each method follow a chain of n steps? See docs/findings.md.
name: index
families:
  gaussian_chain: {python: "chains.py:gaussian_chain"}
sweeps:
  shift:
    family: nilpotent
    method: [paper, staircase]
    n: [5, 10, 20, 40, 80, 160]
    delta: 1e-12
    seeds: 40
  gaussian:
    family: gaussian_chain
    method: [paper, staircase]
    n: [4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
    delta: 1e-12
    seeds: 40
