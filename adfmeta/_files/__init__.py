"""Which files there are. Start at `listing.list_files`, which gives a `file.File` for each.

`names` has the names and places that listings and records share, and their order. `targets` looks
for the files that links lead to, and `remote` reads URLs and buckets.
"""
