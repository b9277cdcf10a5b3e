"""The check sums inside an HDF5 file. docs/algorithm.md describes what is stored.

The entry points are `create.seal`, `remove.unseal`, `verify.check_seal` and `update.edit.editing`.

changing       opens a file under a transaction, and refuses a change
readers        which other programs a seal gets in the way of
verified_read  the values that `adfmeta.read` gives
layout/        what is stored, and where
update/        updates a seal for declared changes
foreign/       checks the seals of other programs
"""
