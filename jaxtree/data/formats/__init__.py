"""Loggers and networks: formats.toml declares each, and a module adds what takes code."""
