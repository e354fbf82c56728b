"""Models whose log returns are independent."""
