"""Starter studies for `corebridge init`: one folder each."""
