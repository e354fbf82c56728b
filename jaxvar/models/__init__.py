"""Models: pure functions from parameters to transforms and dynamics."""
