"""The demonstration, which needs no data."""

from argparse import Namespace
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import numpy as np

from .. import coadd, measure_velocities, simulate
from .outputs import FIGURE_SUFFIXES, check_outputs, new_figure, save_figure
from .report import numbers, print_columns

_EXPOSURES, _SNR = 12, 20


def _free_name(overwrite: bool) -> Path:
    names = (Path(f"selfimprove-demo{f'-{n}' if n > 1 else ''}.png") for n in count(1))
    return next(path for path in names if overwrite or not path.exists())


def demo(args: Namespace) -> int:
    """Simulate, measure and stack, and show the result beside the truth."""
    path = args.plot or _free_name(args.overwrite)
    check_outputs(args.overwrite, (path, FIGURE_SUFFIXES))
    truth = simulate.survey(_EXPOSURES, _SNR, seed=1)
    rv = measure_velocities(truth.spectra, templates=truth.template)
    stack = coadd(truth.spectra, rv)
    error = (rv.velocity - truth.velocity).value

    print(f"{_EXPOSURES} simulated exposures at R = 2000 and S/N {_SNR}; a pixel is 69 km/s.\n")
    print_columns(
        {
            "exposure": [str(row) for row in range(len(rv))],
            "true (km/s)": numbers(truth.velocity.value, 1),
            "recovered": numbers(rv.velocity.value, 1),
            "+/-": numbers(rv.uncertainty.value, 1),
            "difference": numbers(error, 1),
            "": [""] * len(rv),
        }
    )
    rms, bound = np.sqrt(np.mean(error**2)), truth.bound.value.mean()
    print(f"\nThe rms error is {rms:.1f} km/s. The mean photon limit is {bound:.1f} km/s.")
    snr = np.nanmedian(stack.flux.value / stack.uncertainty.array)
    print(f"The co-add has a median S/N of {snr:.0f}.")
    if not args.plot and find_spec("matplotlib") is None:
        print("Install the 'plot' extra to get a figure too.")
        return 0
    plot, figure = new_figure(12, 7.5)
    left, right = figure.subfigures(1, 2, width_ratios=[2, 1])
    plot.alignment(truth.spectra, stack, left)
    top, bottom = right.subplots(2, sharex=True)
    top.plot(truth.velocity.value, rv.velocity.value, "o")
    top.axline((0, 0), slope=1, color="0.6", lw=1)
    top.set(title="Velocities", ylabel="Recovered (km/s)")
    bottom.errorbar(truth.velocity.value, error, rv.uncertainty.value, fmt="o")
    bottom.axhline(0, color="0.6", lw=1)
    bottom.set(xlabel="True (km/s)", ylabel="Recovered − true (km/s)")
    save_figure(figure, path, args.overwrite)
    return 0
