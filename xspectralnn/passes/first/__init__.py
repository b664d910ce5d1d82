"""Up to and through the first read: what a field is, its statistics, its gaps and its samples."""
