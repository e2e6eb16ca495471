"""The ``selfimprove`` command."""
