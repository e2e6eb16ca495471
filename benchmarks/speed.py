"""Speed and memory beside the peers. Every time is a median.

Run as ``python benchmarks/speed.py [SECTION ...]``. The peers need PyAstronomy, and are timed on
a sample of pairs and scaled up.
"""

import resource
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import astropy.units as u
import numpy as np
from scipy import fft, signal
from specutils.analysis import template_correlate

import specutils_selfimprove as si
from printing import print_table
from specutils_selfimprove import simulate
from specutils_selfimprove._pairwise.offsets import Rows
from specutils_selfimprove._solver.alignment.pair_offsets import windowed_correlation
from stacking import resampler_and_mean
from support.real_data import DATA, with_truth
from support.real_trials import bare
from support.stationary import contaminated, tellurics

PAIRS = 320 * 319 // 2


def seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def against_peers():
    from PyAstronomy.pyasl import crosscorrRV

    spectra = simulate.survey(320).spectra

    def velocities_and_matrices():
        rv = si.measure_velocities(spectra)
        return rv.measured, rv.measured_uncertainty, rv.improved, rv.improved_uncertainty

    a, b = spectra[:2]
    wavelength, first, second = a.spectral_axis.value, a.flux.value, b.flux.value
    for name, one_pair in [
        ("template_correlate", lambda: template_correlate(a, b)),
        (
            "crosscorrRV",
            lambda: crosscorrRV(
                wavelength, first, wavelength, second, -1035, 1036, 69, skipedge=20
            ),
        ),
        ("scipy.signal.correlate", lambda: signal.correlate(first, second, method="fft")),
    ]:
        # Taking turns puts both under the same load.
        turns = [(seconds(velocities_and_matrices, 1), seconds(one_pair, 31)) for _ in range(9)]
        ours, peer = np.median(turns, axis=0) * [1, PAIRS]
        yield (
            f"320 with matrices, against {name}",
            f"{ours:.2f} s, {peer / ours:,.0f} × faster",
        )


def all_pairs():
    values = np.random.default_rng(0).normal(size=(2000, 2400)).astype(np.float32)
    rows, lags, other = Rows(values, np.ones_like(values), values), np.arange(-2, 3), values.copy()
    products = seconds(lambda: [values @ other.T for _ in lags])
    ours = seconds(lambda: windowed_correlation(rows, lags, slice(None), slice(None)))
    yield "all pairs of 2,000", f"{ours / products:.2f} × a matrix product per lag"


def harps():
    spectra, _ = with_truth("harps_alpha_cen_b")
    rows = np.array([spectrum.flux.value[:313_000] for spectrum in spectra])
    transform = partial(fft.rfft, rows, fft.next_fast_len(313_000, real=True), workers=1)
    for name, given, exclude in [
        ("31 HARPS spectra", spectra, None),
        ("the same without headers", [bare(spectrum) for spectrum in spectra], None),
        ("the same without tellurics", spectra, "telluric"),
    ]:
        work = partial(si.measure_velocities, given, medium="air", exclude=exclude)
        ours, unit = np.median([(seconds(work, 1), seconds(transform)) for _ in range(3)], axis=0)
        yield name, f"{ours:.1f} s, {ours / unit:.0f} × one rfft of {unit:.3f} s"
    yield (
        "31 HARPS spectra, memory",
        f"{peak_bytes(lambda: si.measure_velocities(spectra, medium='air')) / 1e9:.2f} GB",
    )


def command():
    """Run this first: a child's peak counts the memory that its parent had."""
    files = sorted((DATA / "harps_alpha_cen_b").glob("*.fits*"))
    call = [sys.executable, "-m", "specutils_selfimprove", "velocities", *files]
    subprocess.run(call, check=True, capture_output=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
    yield "31 HARPS spectra by the command", f"{peak / 1e6:.0f} MB resident at most"


def startup():
    def started(*words):
        return seconds(
            lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True), 3
        )

    ours, unit = started("-m", "specutils_selfimprove", "--help"), started("-c", "import specutils")
    yield "selfimprove --help", f"{ours:.2f} s, {ours / unit:.2f} × importing specutils"


def echelle():
    spectra, _ = with_truth("harps_hd189733_e2ds")
    yield "co-add of 6 HARPS e2ds files", f"{seconds(lambda: si.coadd(spectra[:6]), 3):.1f} s"
    by_lines = partial(si.measure_velocities, spectra[:1], templates="lines")
    yield "one of them, absolute by lines", f"{seconds(by_lines, 3):.1f} s"


def scaling(name, function, spectra):
    """Time a call on a tenth of the spectra, and on all."""
    sizes = len(spectra) // 10, len(spectra)
    few, many = (seconds(lambda n=n: function(spectra[:n]), 3) for n in sizes)
    return (
        f"{name}from {sizes[0]:,} to {sizes[1]:,}",
        f"{few:.1f} s to {many:.1f} s, {many / few:.1f} ×",
    )


def components():
    spectra = contaminated(simulate.survey(2000).spectra, tellurics)
    yield scaling("with tellurics, ", si.measure_velocities, spectra)
    yield scaling("measure_binary, ", si.measure_binary, simulate.binary(1000).spectra)


def coadd():
    truth = simulate.survey(320)
    axis = u.Quantity(truth.template.spectral_axis)
    ours = seconds(lambda: si.coadd(truth.spectra, truth.velocity))
    peer = 40 * seconds(lambda: resampler_and_mean(truth.spectra[:8], truth.velocity[:8], axis), 3)
    yield (
        "co-add of 320, against FluxConservingResampler",
        f"{ours:.2f} s, {peer / ours:.0f} × faster",
    )


def growth():
    spectra = simulate.survey(20_000).spectra
    yield scaling("", si.measure_velocities, spectra)
    given = 3 * 8 * 2287 * len(spectra)
    yield (
        "the same, extra memory",
        f"{peak_bytes(lambda: si.measure_velocities(spectra)) / given:.1f} × the input",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", si.SelfImproveWarning)
    warnings.filterwarnings("ignore", "invalid value encountered in divide")  # template_correlate
    sections = [
        s
        for s in (
            command,
            startup,
            against_peers,
            all_pairs,
            harps,
            echelle,
            coadd,
            growth,
            components,
        )
        if s.__name__ in (sys.argv[1:] or [s.__name__])
    ]
    print_table(["work", "measured"], [row for section in sections for row in section()])
