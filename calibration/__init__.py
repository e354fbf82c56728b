"""Sample jobs, and the scripts that write their synthetic data."""
