"""Fixtures and conformance tests for plugin authors."""
