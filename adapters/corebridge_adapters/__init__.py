"""Adapters for particular tools. They use only the public API of corebridge."""
