"""Arguments of the outputs, read and checked against a fit."""
