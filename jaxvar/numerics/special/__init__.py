"""Special functions of complex arguments."""
