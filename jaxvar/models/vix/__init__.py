"""Direct models of the VIX, which leave the index out."""
