"""What a file means, by xarray and CF. Nothing here makes a pass over a field's values."""
