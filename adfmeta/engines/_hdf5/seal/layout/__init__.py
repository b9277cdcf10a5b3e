"""What a seal stores. `record.SealRecord` reads it, and `writer.Writer` writes it.

adf_sums        ADF's part: ADF_CHECKSUM and the block tables
group_listings  our part, the index: what each group held, so that a change can be named
origin          whose sums a file holds
"""
