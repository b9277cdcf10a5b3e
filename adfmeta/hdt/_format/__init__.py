"""The structures of an HDT file. The entry point is `layout.HdtFile`, which walks through them.

`control`, `header`, `dictionary` (of four `section`s) and `triples` (of `array`s and `bitmap`s)
each hold one structure's reader and writer. `cursor` reads numbers and checks CRCs, and `audit`
checks what no CRC shows. `terms` has their spelling. `strings` and `front_coding` sort and code
millions of them with numpy.
"""
