"""Options on discretely sampled variance."""
