"""Where jobs run: transports and schedulers."""
