"""The values: their types, and those that are no data."""
