"""A study file, read and validated."""
