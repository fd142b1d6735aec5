"""The public Formula, with its short form, its text and its LaTeX."""
