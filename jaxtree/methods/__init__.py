"""Measurement methods: from what sensors record to what models are compared with."""
