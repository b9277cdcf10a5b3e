"""What the commands do, one module each. Private; `adfmeta` exports the public names.

_inputs     paths and folders -> the files to work on
_options    what several verbs take, checked before the work
_results    what they give: shown, logged, and made a Report or an error
_tasks      the work on one file
_dispatch   runs tasks in order: here, in local workers, or through a given Executor
_workers    processes that can be replaced when libhdf5 crashes or hangs (_child is their side)
_matching   which description belongs to which file
_changes    the files of a folder that were moved, added or lost
_sources    anything -> RDF quads
"""
