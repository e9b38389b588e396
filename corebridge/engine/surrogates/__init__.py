"""Cheap models that stand in for a simulator's outputs."""
