# The studies that `snakemake` runs, and the folder for their results.
studies:
  - config/studies/footing.yaml
  - config/studies/footing_correlated.yaml
  - config/studies/two_layer.yaml
  - config/studies/foundation.yaml
  - config/studies/beam.yaml
  - config/studies/interface.yaml
  - config/studies/ishigami.yaml
  - config/studies/truss.yaml
  - config/studies/frame.yaml
# These take longer, so only `snakemake replication` runs them.
replication_only:
  - config/studies/aquifer.yaml
  - config/studies/seismic.yaml
results: results
