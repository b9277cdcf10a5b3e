"""Putting a file's recorded bytes back, from other copies of it.

Start at `mend.mend`, which does one file. `assemble` writes a draft from the good parts that
`copies` reads, and asks `vote` where no check sum tells which those are. `target` lets a proved
draft take the file's place, and keeps the damaged file. `archive` does this for a catalogue's open
damage, and `extract` to fill a bag.
"""
