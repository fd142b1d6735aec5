"""From a model to its states and generator blocks."""
