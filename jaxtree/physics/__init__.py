"""Pointwise laws. Each is a callable that a model accepts in place of any other of its kind."""
