"""Pages and plots from any derivation."""
