"""The two methods. Each turns surveyed fields into a model."""
