"""All that is RDF. docs/description-format.md and docs/history-format.md define our graphs.

`description` turns digest trees into triples and back, and `history` keeps the audit log. Both
record the `run` that made them, in the terms of `vocabulary`. `io` reads and writes the RDF
formats, and `stores` speaks to triple stores.

`validation` runs SHACL and `sparql` runs queries, each after `inference` has applied ontologies.
`live` ties a description's nodes to the data, so that they can check themselves.
"""
