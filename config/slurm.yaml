# A study on Slurm. Set the options for your site, then: singlq run config/slurm.yaml
# It needs the extra "jobqueue", and the same singlq on the nodes; see docs/scale.md.
name: slurm
sweeps:
  ensemble:
    family: rank_one_cost
    method: [paper, staircase]
    n: [10, 20, 40]
    delta: {logspace: [-12, -6, 7]}
    seeds: 100
cluster:
  class: slurm
  workers: 2               # or, to follow the load: adapt: {minimum: 0, maximum: 200}
  options:                 # those of dask_jobqueue.SLURMCluster, for each job
    cores: 1
    processes: 1           # as many as cores: a worker should have one thread
    memory: 2GB
    walltime: "01:00:00"   # workers retire a little before it, and their jobs are replaced
    log_directory: results/slurm-logs
    # queue: compute
    # account: my-project
    # interface: ib0       # the network between the nodes and the machine that runs singlq
