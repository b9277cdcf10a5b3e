"""What `diff` does with two files open at once. `_check/tasks/diff.py` is the entry point.

Before hashing, `shared_chunks` finds the compressed chunks that both files store, and `twins`
passes their digests from one file to the other. Afterwards, `differences` reads what differs.
"""
