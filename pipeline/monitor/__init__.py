"""``monitor``: a supervisor that holds the page and the log, and a worker that holds the receiver.

A driver that hangs or aborts takes only the worker with it, and another is started.
"""
