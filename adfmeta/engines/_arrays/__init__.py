"""What the engines for netCDF-3 and Zarr share: named arrays -> the tree that HDF5 would give.

`engine` is the base of both, and loads nothing heavy. Each format opens a file as the `contents`
of groups, arrays and attributes. `walk` builds the tree, with the HDF5 engine's hashing of blocks.
"""
