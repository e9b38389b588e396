"""The corebridge command."""
