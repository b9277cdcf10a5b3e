"""Files against their records."""
