"""The co-add of real exposures: equivalent widths at order joins, the continuum, and sky lines.

Run as ``python benchmarks/real_stacks.py``.
"""

import warnings

import numpy as np

from support.real_stacks import (
    continuum_levels,
    equivalent_widths,
    harps_stacks,
    sky_residuals,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    normalised, pipeline = harps_stacks()
    apart = np.diff(equivalent_widths(normalised, pipeline))
    print(f"Equivalent widths within 3 mÅ: {np.sum(abs(apart) < 3)} of {apart.size}")
    print(f"Their rms difference: {np.sqrt(np.mean(apart**2)):.1f} mÅ")
    levels = continuum_levels(normalised)
    print(f"The continuum from 5450 to 6750 Å: {levels.min():.3f} to {levels.max():.3f}")
    print(f"Pixels of the APOGEE stack with sky residuals: {sky_residuals()}")
