"""A module for each command: its `SUMMARY`, `add_arguments`, and `run`, which returns a status."""
