"""Running and training on a Dask cluster.

`cluster` is what callers use. `workers` talks to Dask, `shards` cuts the input, `runs` applies models,
`folder` holds their output, and `ngram` and `trends` train.
"""

from corpuscle.distributed.cluster import Cluster

__all__ = ["Cluster"]
