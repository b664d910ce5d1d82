"""The search for lines and oscillators, and their tests."""
