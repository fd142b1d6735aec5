"""Questions put to a derivation: a claim, a sweep, a sensitivity, an optimum."""
