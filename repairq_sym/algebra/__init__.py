"""Rational functions, roots and programs. The only part that imports FLINT."""
