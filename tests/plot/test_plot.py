import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import specutils_selfimprove as si
from helpers import exposures, observed
from specutils_selfimprove import plot


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("peak", ["quadratic", "cubic", "gaussian"])
def test_the_drawn_fit_peaks_at_the_velocity(peak):
    x, y = plot.correlation(si.cross_correlate(*exposures([0, 100]), peak)).lines[1].get_data()
    assert x[np.argmax(y)] == pytest.approx(100, abs=5)


def test_velocities_matrices_and_weights_show_the_result():
    rv = si.measure_velocities(
        [*exposures([0, 100, 30], name="a$^$"), observed(mask=np.ones(1000, bool))]
    )
    ax = plot.velocities(rv)
    assert_allclose(ax.lines[0].get_ydata().astype(float), rv.velocity.value[:3])
    assert [text.get_text() for text in ax.get_legend().texts] == ["not measured"]
    assert_allclose(plot.matrices(rv)[0].images[0].get_array()[:3, :3], rv.measured.value[:3, :3])
    assert plot.weights(rv).dataLim.x0 == rv.wavelength_weights["wavelength"][0].value


def test_the_aligned_traces_line_up():
    spectra = exposures([-300, 0, 300], noise=0.001)
    before, after = plot.alignment(spectra, si.coadd(spectra)).axes[:2]

    def likeness(ax):
        x = np.linspace(*ax.get_xlim(), 300)
        return np.corrcoef([np.interp(x, *line.get_data()) for line in ax.lines]).min()

    assert likeness(before) < 0.5
    assert likeness(after) > 0.95
