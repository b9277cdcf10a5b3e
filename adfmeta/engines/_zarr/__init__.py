"""Zarr stores of version 2 and 3. `engine` is the entry point.

`layout` finds a store in a folder or a zip file, and imports nothing heavy. `store` walks its
metadata, and reads its arrays through zarr-python.
"""
