"""The five source papers: their models, what they print, and their figures."""
