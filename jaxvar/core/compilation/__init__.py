"""Compiled programs: their options, their identity, and their place on disk."""
