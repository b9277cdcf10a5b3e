"""Files against their records. Every verb that takes many files is this one pipeline.

`merge` pairs a sorted listing with a record's sorted entries, `moves` explains the names that are
left, and `tasks` is the work on one file. `recorder` passes the results on, and logs them.

`verify` starts at `verification`: `opening` opens its records, `matching` makes the jobs, `audit`
chooses those that are due, and `logbook` adds what the history has against each file.
`describe` starts at `saving`, and `intake` decides what it takes in. `diff` starts at `sides`,
and `pairs` compares. `archive` keeps a catalogue, and `repair` mends files from their copies.
"""
