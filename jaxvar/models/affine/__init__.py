"""Models whose log transform is linear in their factors."""
