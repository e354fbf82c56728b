"""The published approximations to discrete sampling."""
