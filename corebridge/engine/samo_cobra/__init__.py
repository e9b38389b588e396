"""SAMO-COBRA."""
