"""The exact methods, one to a file. Each checks its answer against the equations that define it."""
