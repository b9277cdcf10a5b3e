"""Runs tasks on files in worker processes, or on an executor. Start at `dispatch.Dispatcher`.

`dispatch` decides where files are read, and puts small ones into batches. `batches` tracks those
that are under way, and `sharing` has all workers read shares of one large file. `pool` starts and
replaces the worker processes, whose program is `worker_main`, and `failures` says what the end of
one means. `cluster` connects to Dask.
"""
