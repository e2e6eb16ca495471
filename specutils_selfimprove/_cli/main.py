"""The ``selfimprove`` command."""

from collections.abc import Sequence

from .arguments import parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = parser().parse_args(arguments)
    # Imported only now, so that help and usage errors do not wait for specutils.
    from .running import run

    return run(args)
