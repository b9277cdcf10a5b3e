"""The work of `adfmeta archive`, on a catalogue and the copies that it knows.

`survey` lists a copy beside its rows. `adding`, `auditing` and `accepting` each end that pipeline
in their own way, and `status` needs none of it. `batches` reads many files in one call of a worker,
`deposits` knows the lists that come with new files, and `takeover` starts from other records.
"""
