"""Random bits, and the variates that simulation steps draw."""
