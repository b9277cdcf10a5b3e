"""Reading and writing RDF. Start at `load.read_quads` and `save.write_quads`.

`formats` names the syntaxes, and `document` gives a file as UTF-8 whatever its packing.
Before pyoxigraph parses it, `parser_limits` enforces the limits and `xml_repairs` rewrites what
it would misread. `writers` serializes, and `turtle` spells single terms. `rdflib_bridge` and
`adf_quads` convert rdflib's graphs and the rows of an ADF file.
"""
