"""What can be told from chance: backgrounds, peaks, intervals and tests."""
