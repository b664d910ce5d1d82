"""Gaps: what is missing, and the draw that stands in for it under every output."""
