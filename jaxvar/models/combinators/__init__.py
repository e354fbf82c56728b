"""Models that are built from models, and offer what their parts allow."""
