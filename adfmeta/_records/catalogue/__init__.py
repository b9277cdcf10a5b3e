"""The catalogue: an archive's standing record, in one SQLite file.

Start at `store.Catalogue`, which opens and reads one. `rows` defines the tables, and `ledger` the
settings and totals. `writer` makes each change together with its event. `record` and `rdf` show a
catalogue as a record and as a graph, and `verify` checks it against itself.

Nothing that is read is trusted unchecked. Each row has a CRC, the ledger has the sum of those,
and the last event of a chain of SHA-256 digests covers the ledger.
"""
