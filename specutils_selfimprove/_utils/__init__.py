"""What every folder shares: array helpers, flags, warnings, logging and progress bars."""
