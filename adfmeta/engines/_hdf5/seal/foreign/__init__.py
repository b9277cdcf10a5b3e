"""Checking other programs' seals. The entry point is `verify.check_foreign`.

inventory        collects the stored sums, and what each covers
interpretations  the ways to read the specification, and which of them a file has proved
statements       what an ADF file's own RDF says about sums
version1         the parts of ADF-HDF-1.0 that can be checked
"""
