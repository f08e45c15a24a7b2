"""The search for least power and the two rates, as kernels that know those objectives."""
