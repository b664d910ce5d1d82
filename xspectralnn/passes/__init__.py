"""What each read of the data computes."""
