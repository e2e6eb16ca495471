"""The package's logger, to which each decision goes in one line with the figure behind it."""

import logging

logger = logging.getLogger("specutils_selfimprove")
