"""The work on one file. A task takes a `request.Request`, and runs in a worker process.

`read`, `describe`, `verify`, `diff` and `seal` hold the tasks of those verbs, and `logged` that of
a check against a history. They share `access`, which downloads a URL and notices a file that
changes meanwhile, `byte_digests`, and `targets`, which looks for the files that links lead to.
`split` holds the tasks for the parts of a file that several workers read.
"""
