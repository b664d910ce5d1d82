"""Outputs over space: from the data in one read, or from the model tile by tile."""
