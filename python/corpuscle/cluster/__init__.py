"""Word clusters."""

from corpuscle.cluster.clusters import WordClusters

__all__ = ["WordClusters"]
