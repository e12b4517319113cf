"""The five source papers: their presets, and their published values beside ours."""
