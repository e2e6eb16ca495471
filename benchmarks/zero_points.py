"""Absolute velocities of real spectra, and the honesty of a mismatched template's error.

Run as ``python benchmarks/zero_points.py [PAIRS]``.
"""

import sys
import warnings

import specutils_selfimprove as si
from printing import print_table
from support.real_data import DATA, KMS
from support.zero_points import SETS, is_honest, offset_of


def rows():
    for folder in SETS:
        rv, offset = offset_of(folder)
        error = rv.zero_point_uncertainty.value
        yield folder, rv.templates["name"][0], f"{offset:+.2f}", f"{error:.2f}"


def one_m_dwarf_against_another():
    """Return the offset of Gl 273 from the HARPS pipeline's velocity, with Gl 581 as template."""
    star, template = si.read_spectra(DATA / "harps_m_dwarfs")
    rv = si.measure_velocities([star], templates=[template], template_velocities=-9.199 * KMS)
    return f"{rv.velocity.value[0] - 18.402:+.3f} ± {rv.zero_point_uncertainty:.3f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["set", "list", "offset, km/s", "stated error"], rows())
    print("Gl 273 against Gl 581:", one_m_dwarf_against_another())
    pairs = int(sys.argv[1]) if sys.argv[1:] else 100
    print(f"{sum(map(is_honest, range(pairs)))} of {pairs} unlike pairs are within 3σ or flagged")
