# A billion points against a closed form, down to a chance of 1 in 10 million. See docs/findings.md.
# It takes about two hours of processor time, and 31 GB of disk.
name: billion
sweeps:
  chance:
    family: rank_one_cost
    method: paper
    n: 2
    delta: [1.8e-7, 1.88e-7, 2.05e-7, 2.25e-7, 2.6e-7, 3e-7, 4e-7, 6e-7, 1e-6, 1.2e-6, 1.4e-6,
            1.7e-6, 2e-6, 2.4e-6, 2.8e-6, 3.3e-6, 4e-6, 4.7e-6, 5.6e-6, 6.5e-6, 7.5e-6, 8.7e-6,
            1e-5, 1.2e-5, 1.4e-5, 1.7e-5, 2e-5, 2.4e-5, 2.8e-5, 3.3e-5, 4e-5, 4.7e-5, 5.6e-5,
            6.5e-5, 7.5e-5, 8.7e-5, 1e-4, 1.2e-4, 1.4e-4, 1.7e-4, 2e-4, 2.4e-4, 2.8e-4, 3.3e-4,
            4e-4, 4.7e-4, 5.6e-4, 6.8e-4, 8.2e-4, 1e-3, 1.1e-3, 1.2e-3, 1.3e-3, 1.5e-3, 1.6e-3,
            1.8e-3, 2e-3, 2.2e-3, 2.4e-3, 2.7e-3, 3e-3, 3.3e-3, 3.6e-3, 3.9e-3, 4.3e-3, 4.7e-3,
            5.1e-3, 5.6e-3, 6.2e-3, 6.8e-3, 7.5e-3, 8.2e-3, 9.1e-3, 1e-2, 1.1e-2, 1.2e-2, 1.3e-2,
            1.5e-2, 1.6e-2, 1.8e-2, 2e-2, 2.2e-2, 2.4e-2, 2.7e-2, 3e-2, 3.3e-2, 3.6e-2, 3.9e-2,
            4.3e-2, 4.7e-2, 5.1e-2, 5.6e-2, 6.2e-2, 6.8e-2, 7.5e-2, 8.2e-2, 9.1e-2, 1e-1, 1.1e-1,
            1.2e-1]
    tol: 1e-6
    noise: gaussian
    seeds: 10000000
