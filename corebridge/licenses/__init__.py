"""The licence semaphore and licence-server probes."""
