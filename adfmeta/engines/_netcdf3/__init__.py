"""netCDF-3: classic, 64-bit offset and CDF-5. `engine` is the entry point.

`header` reads the dimensions, attributes and variables, and `variables` reads the values.
"""
