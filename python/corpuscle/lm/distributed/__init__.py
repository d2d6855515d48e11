"""What a `Cluster` does with language models."""

from corpuscle.lm.distributed.filtering import filter_run
from corpuscle.lm.distributed.training import fit

__all__ = ["filter_run", "fit"]
