"""What all figures are made of: panels, axes, colours and titles."""
