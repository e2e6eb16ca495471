"""A large survey from files, on two workers.

Run as ``python benchmarks/survey_scale.py [SPECTRA]``. The default of 100,000 needs 6 GB of
temporary disk space.
"""

import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits
from astropy.table import Table

import specutils_selfimprove as si
from specutils_selfimprove import simulate, survey
from specutils_selfimprove.survey._cluster import connected

PER_FILE = 100
HEADER = {"CRVAL1": np.log10(4010), "CDELT1": 1e-4, "CRPIX1": 1, "DC-FLAG": 1, "VACUUM": True}


def write_files(folder, count):
    """Return the paths, the true velocities and their bounds."""
    paths, truths = [], []
    for seed in range(count // PER_FILE):
        truth = simulate.survey(PER_FILE, 25, seed=seed)
        flux, error = np.array(
            [(s.flux.value, s.uncertainty.array) for s in truth.spectra], "f4"
        ).swapaxes(0, 1)
        paths.append(str(folder / f"{seed}.fits"))
        fits.HDUList(
            [fits.PrimaryHDU(flux, fits.Header(HEADER)), fits.ImageHDU(error, name="ERROR")]
        ).writeto(paths[-1])
        truths.append([truth.velocity.value, truth.bound.value])
    return paths, *np.concatenate(truths, axis=1)


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100_000
    with TemporaryDirectory() as name, connected(None, None, 2) as client:
        paths, velocity, bound = write_files(folder := Path(name), count)
        few = paths[: 2000 // PER_FILE]
        table = survey.run(Table({"path": few}), folder / "few", client=client)
        rv = si.measure_velocities(si.read_spectra(few))
        apart = np.abs((table["velocity"] - rv.velocity) / rv.uncertainty).max()
        print(f"Against measure_velocities: within {apart:.4f} σ")
        start = time.perf_counter()
        table = survey.run(Table({"path": paths}), folder / "all", client=client)
        seconds, flagged = time.perf_counter() - start, np.count_nonzero(table["flags"])
        print(f"{count:,} spectra in {seconds:.0f} s, {flagged} flagged")
        error = np.nanstd(table["velocity"].value - velocity)
        print(f"Error over the bound: {error / np.sqrt(np.mean(bound**2)):.3f}")
        print(f"Peak memory of a worker: {max(client.run(peak_memory).values()) / 1e9:.2f} GB")
        print(f"Peak memory of this process: {peak_memory() / 1e9:.2f} GB")
