"""The audit history: N-Triples entries, each of which holds the digest of the one before.

`append.append_entry` writes a history, and `verify.verify_history` checks one.

`format` defines the lines, and `paths` how a file is named in them. `entry` turns a run into
statements, and `logged` turns them back. `chain` decides whether the entries are unbroken, and
`read` feeds it from a file. `replay` turns the entries into each file's state and last version.
`summary` lets that, and appending, skip the older part of a long history.
"""
