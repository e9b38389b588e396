"""The optimizers: pure numerics, no I/O, and nothing else of corebridge."""
