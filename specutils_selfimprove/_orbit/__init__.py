"""From dates and velocities to a Keplerian orbit: a search on a grid, then least squares."""
