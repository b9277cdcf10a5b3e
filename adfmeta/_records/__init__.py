"""What files are checked against. Start at `record.Record`, which gives entries in order of name.

`sources` finds out what a source is, and `root` where a record's folder stands. A `description`,
`checksum_lists`, a bag, a `history`, the `catalogue` and a `folder` that is read afresh each
implement the interface. `signatures` signs and checks them.
"""
