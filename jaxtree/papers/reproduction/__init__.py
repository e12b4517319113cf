"""The papers' published values beside ours, and their main figures redrawn.

There is one module a paper, with its `CITATION`, `checks()` and `figures()`. Nothing is stored:
each call runs the presets and the public methods afresh.
"""
