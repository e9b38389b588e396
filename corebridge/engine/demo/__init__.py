"""DEMO and its surrogate-assisted forms."""
