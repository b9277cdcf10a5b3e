"""adfmeta."""
