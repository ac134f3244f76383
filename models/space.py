"""What a spatial prior of your own is made from."""

from .terms.kinds.spatial_priors import SPATIAL, MixedCovariance, MixedPrecision, Single, Sum

__all__ = ["SPATIAL", "MixedCovariance", "MixedPrecision", "Single", "Sum"]
