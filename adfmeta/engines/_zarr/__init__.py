"""Zarr stores of version 2 and 3. `engine` is the entry point.

`layout` tells a store from other folders and zip files, and imports nothing heavy. `files` lists
and reads what is in one. `metadata` walks its groups and arrays, `attributes` gives JSON values
their types, and `arrays` reads the values through zarr-python.
"""
