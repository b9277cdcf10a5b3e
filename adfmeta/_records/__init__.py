"""What files were recorded as."""
