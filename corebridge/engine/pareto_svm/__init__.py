"""Pareto-SVM."""
