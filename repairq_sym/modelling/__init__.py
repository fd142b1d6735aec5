"""Models as data: rules, laws and names, and the readers that make them from text or SymPy."""
