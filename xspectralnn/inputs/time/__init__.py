"""The time axis: its stamps, calendars and step, and the regressors along it."""
