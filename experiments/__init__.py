"""The sources' tables and figures, and the benchmarks."""
