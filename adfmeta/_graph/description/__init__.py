"""Digest trees as triples, and back.

To write, start at `write.describe_turtle`, or at `update.write_update` to keep earlier entries.
`write_file` gives one file's statements, `metadata` its values, and `fingerprint` the bytes that
fingerprints and IRIs are made from. `save` stores the result in any format.

To read, start at `contents.open_contents`. All reading asks one `statements.Index`; `lookup` and
`own_turtle` have indexes that load only what is asked for. `read` turns one file into a tree, with
`read_node` and `read_record`, and checks it. `file_list` checks a description as a whole, and
`check_values` checks its values.
"""
