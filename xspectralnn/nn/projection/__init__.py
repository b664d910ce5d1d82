"""The projection solver, from the sample of cells to the patterns. ``solver`` tells the story."""
