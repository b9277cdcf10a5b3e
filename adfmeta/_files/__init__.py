"""Which files there are: listing, names, links and URLs."""
