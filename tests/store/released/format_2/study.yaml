name: kept
families:
  lag: {python: "model.py:lag"}
measures:
  entry: {python: "model.py:entry"}
sweeps:
  a:
    family: lag
    parameters: {pole: [-1, 2.5]}
    delta: [1e-11, 1e-9, 1e-7]
    seeds: 3
    measures: [entry]
