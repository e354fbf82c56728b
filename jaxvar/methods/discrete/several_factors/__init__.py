"""Options on discretely sampled variance under affine models with any number of factors."""
