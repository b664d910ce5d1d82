"""The time axis: its calendars and step, and the regressors along it."""
