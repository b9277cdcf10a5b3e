"""Computes an HDF5 file's digest tree. Start at `walk.read_tree`.

`walk` visits every link, and `datasets` gives each dataset its digest. `blocks` hashes a dataset's
blocks in threads, reading in the shapes that `tiles` chooses. `storage` reads the elements, and
`inflating` decodes gzip chunks without libhdf5. `allocation` knows which blocks are stored, and
where.

For several processes, `shares` divides a file and reads one share. `known` holds what the shares
gave, which the walk then takes in place of reading.
"""
