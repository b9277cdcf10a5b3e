"""Detached SSH signatures on descriptions, checksum lists and histories.

`check.signed_copy` is the entry point for reading: it gives a private copy of exactly the bytes
that were signed. `ssh` runs OpenSSH's `ssh-keygen -Y`, which does all the cryptography, and
`signature_file` reads and writes FILE.sig. The verb `sign` decides what may be signed.
"""
