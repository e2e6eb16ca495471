"""The likelihood of spectra that are sums of a few components, each with its own shift.

Mode by mode of the Fourier transform, as in Hadrava (1995),

    Y_i = Σ_c M_ic S_c + noise,    M_ic = a_ic exp(-i k δ_ic - blur_i k² w² / 2).

The spectra S have a Gaussian prior of power P, and integrate out:

    ln L = -Σ_k (Yᴴ C⁻¹ Y + ln det C),    C = M P Mᴴ + N / weight.

That needs a K × K solve on sums over the spectra. P and N are fitted as in MacKay (1992).

References
----------
Hadrava, P. 1995, A&AS, 114, 393
MacKay, D. J. C. 1992, Neural Computation, 4, 415
"""

import enum
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._utils.arrays import ComplexArray, FloatArray, IndexArray, ratio

#: The noise has at least this fraction of a bin's power. No real spectrum is modelled better, and
#: float32 sums could not show it.
_NOISE_FLOOR = 3e-4
#: A component keeps this fraction of the noise power, so that it can grow again.
_POWER_FLOOR = 1e-4
#: Added in proportion to the diagonal, to keep sums that were rounded to float32 positive.
_ROUNDING = 2e-6
#: This many of Newton's steps reach the top of a peak from within a line width.
NEWTON_STEPS = 4
#: Phases are computed exactly at every this-many-th mode, which is about the square root of their
#: usual number.
_FINE_PHASES = 64


class Role(enum.Enum):
    """What a component is, which says what is fitted for it."""

    #: Fitted shifts and its own strength, which an eclipse changes.
    STAR = enum.auto()
    #: Known shifts and its own strength: tellurics, sky, a detector pattern, a nebula.
    STATIONARY = enum.auto()
    #: The same with fitted shifts, as after a barycentric correction that is not known.
    DRIFTING = enum.auto()
    #: The first star's shifts and its own strength: lines that change.
    CHANGE = enum.auto()


class Frequencies(NamedTuple):
    """The modes that are used: every ``stride``-th of a grid, from the first up."""

    length: int
    stride: int
    #: Where each bin starts among them, and where the last one ends.
    edges: IndexArray
    #: In radians per pixel.
    k: FloatArray
    #: The loss of log amplitude at each for a unit of blur.
    bend: FloatArray
    #: In pixels.
    line_width: float
    #: The share of the grid that holds data, and so of the modes that are independent.
    fill: float

    def sum(self, values: FloatArray) -> FloatArray:
        """Add up the modes of each bin."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def spread(self, values: FloatArray) -> FloatArray:
        """Give each mode its bin's value."""
        return values.repeat(self.edges[1:] - self.edges[:-1], axis=-1)


class Modes(NamedTuple):
    """The transforms of some spectra."""

    y: ComplexArray


class Mixing(NamedTuple):
    """The shift, the amplitude and the blur with which each spectrum contains the components."""

    #: Per spectrum and component: the shift in pixels, and the log of the amplitude.
    shift: FloatArray
    log_amplitude: FloatArray
    #: Per spectrum: how much lower its resolution is than the usual.
    blur: FloatArray
    #: Per spectrum: its weight, and the weight that its errors alone would give it.
    weight: FloatArray
    stated_weight: FloatArray


class Powers(NamedTuple):
    """Per bin: the power of each component, and of the noise at unit weight."""

    signal: FloatArray
    noise: FloatArray
    #: If given, the second component is this times the first, plus a remainder of its own power.
    regression: ComplexArray | None = None
    #: Whether that factor is held as it is, with no remainder.
    same: bool = False

    def as_copy(self, ratio: float = 1.0) -> "Powers":
        """Make the second component a multiple of the first."""
        return self._replace(regression=np.full(self.noise.size, ratio), same=True)


class Sums(NamedTuple):
    """Per mode: MᴴWM, MᴴWY and Σ w |Y|²."""

    gram: ComplexArray
    projection: ComplexArray
    total: FloatArray


class Posterior(NamedTuple):
    """Per mode: the components' spectra, their covariance, and the noise power."""

    spectra: ComplexArray
    covariance: ComplexArray
    noise: FloatArray
    log_determinant: FloatArray


def _phase_factors(shift: FloatArray, k: FloatArray) -> ComplexArray:
    phase = shift.astype(np.float32)[..., None] * -k
    factors = np.empty(phase.shape, np.complex64)
    factors.real, factors.imag = np.cos(phase), np.sin(phase)
    return factors


def mixing_matrix(mixing: Mixing, frequencies: Frequencies) -> ComplexArray:
    """Return M, with an axis for components, spectra and modes."""
    # The modes are evenly spaced, so a few sines and their products give all the phases.
    k, shift = frequencies.k, mixing.shift.T
    coarse = _phase_factors(shift, k[::_FINE_PHASES])
    coarse *= np.exp(mixing.log_amplitude.T).astype(np.float32)[..., None]
    fine = _phase_factors(shift, k[:_FINE_PHASES] - k[0])
    matrix = (coarse[..., None] * fine[..., None, :]).reshape(*shift.shape, -1)[..., : k.size]
    damping = np.exp(-mixing.blur.astype(np.float32)[:, None] * frequencies.bend)
    return matrix * damping.astype(np.complex64)


def sum_chunk(modes: Modes, mixing: Mixing, frequencies: Frequencies) -> Sums:
    """Sum over some spectra."""
    matrix, weight = mixing_matrix(mixing, frequencies), mixing.weight.astype(np.float32)
    count, conjugate = len(matrix), matrix.conj()
    gram = np.empty((count, count, frequencies.k.size), complex)
    for c in range(count):
        gram[c, : c + 1] = weight @ (conjugate[c] * matrix[: c + 1])
        gram[:c, c] = gram[c, :c].conj()
    total = (weight @ (modes.y.conj() * modes.y)).real
    return Sums(gram, (weight @ (conjugate * modes.y)).astype(complex), total.astype(float))


def _invert(matrix: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Invert positive matrices in place, one per mode. Returns the log determinants too.

    `numpy.linalg.inv` calls LAPACK for each, which takes twenty times as long.
    """
    determinant = np.ones(matrix.shape[-1])
    for c in range(len(matrix)):
        pivot = matrix[c, c].real.copy()
        determinant *= pivot
        matrix[c, c] = 1
        matrix[c] *= (1 / pivot).astype(complex)
        for d in range(len(matrix)):
            if d != c:
                factor = matrix[d, c].copy()
                matrix[d, c] = 0
                matrix[d] -= factor * matrix[c]
    return matrix, np.log(determinant)


def solve_posterior(sums: Sums, powers: Powers, frequencies: Frequencies) -> Posterior:
    """Solve for the components' spectra."""
    noise, signal = frequencies.spread(powers.noise), frequencies.spread(powers.signal)
    weight = frequencies.spread(1 / powers.noise + 0j)
    precision = sums.gram * weight
    for c, power in enumerate(signal):
        precision[c, c] += _ROUNDING * precision[c, c].real + 1 / power
    if powers.regression is not None:
        regression = frequencies.spread(powers.regression)
        precision[0, 0] += np.abs(regression) ** 2 / signal[1]
        precision[1, 0] -= regression / signal[1]
        precision[0, 1] -= regression.conj() / signal[1]
    covariance, log_determinant = _invert(precision)
    spectra = (covariance * sums.projection).sum(axis=1) * weight
    return Posterior(spectra, covariance, noise, log_determinant)


def _explained(sums: Sums, posterior: Posterior) -> FloatArray:
    return (posterior.spectra.conj() * sums.projection).real.sum(axis=0)


def marginal_likelihood(
    sums: Sums, posterior: Posterior, powers: Powers, weight: FloatArray, frequencies: Frequencies
) -> float:
    """Return ln L, with the components' spectra integrated out."""
    weight, modes = weight[weight > 0], np.diff(frequencies.edges)
    misfit = (sums.total - _explained(sums, posterior)) / posterior.noise
    volume = np.log(powers.signal).sum(axis=0) + weight.size * np.log(powers.noise)
    cost = misfit.sum() + posterior.log_determinant.sum() + volume @ modes
    return float(frequencies.fill * (modes.sum() * np.log(weight).sum() - cost))


def regress_second_on_first(posterior: Posterior, frequencies: Frequencies) -> ComplexArray:
    """Return, per bin, the multiple of the first component that best fits the second."""
    (first, second), covariance = posterior.spectra[:2], posterior.covariance
    product = frequencies.sum(second * first.conj() + covariance[1, 0])
    return product / frequencies.sum(np.abs(first) ** 2 + covariance[0, 0].real)


def _independent_parts(
    posterior: Posterior, powers: Powers, frequencies: Frequencies
) -> tuple[ComplexArray, FloatArray]:
    """Return the spectra to which the powers belong, and their variances."""
    spectra, covariance = posterior.spectra, posterior.covariance
    variance = np.einsum("cck->ck", covariance).real.copy()
    if powers.regression is not None:
        regression, spectra = frequencies.spread(powers.regression), spectra.copy()
        spectra[1] -= regression * spectra[0]
        variance[1] += (
            np.abs(regression) ** 2 * variance[0] - 2 * (regression * covariance[0, 1]).real
        )
    return spectra, variance


def update_powers(
    sums: Sums, posterior: Posterior, powers: Powers, count: int, frequencies: Frequencies
) -> Powers:
    """Take one of MacKay's steps toward the likeliest powers, for ``count`` spectra."""
    spectra, variance = _independent_parts(posterior, powers, frequencies)
    # γ: how far the data, and not the prior, set each component at each mode.
    known = frequencies.sum((1 - variance / frequencies.spread(powers.signal)).clip(0))
    found = frequencies.sum(spectra.real**2 + spectra.imag**2)
    modes, total = np.diff(frequencies.edges), frequencies.sum(sums.total)
    left = total - frequencies.sum(_explained(sums, posterior))
    left -= powers.noise * (found / powers.signal).sum(axis=0)
    noise = ratio(left, count * modes - known.sum(axis=0))
    noise = np.maximum(noise, _NOISE_FLOOR * total / (count * modes))
    signal = np.maximum(ratio(found, known), _POWER_FLOOR * noise)
    if powers.same:
        signal[1] = _POWER_FLOOR * noise
        return powers._replace(signal=signal, noise=noise)
    return Powers(
        signal,
        noise,
        None if powers.regression is None else regress_second_on_first(posterior, frequencies),
    )


def likeness(posterior: Posterior, frequencies: Frequencies) -> tuple[float, float]:
    """Return how alike the first two components are, and how many pixels redder the second is."""
    first, second = posterior.spectra[:2] * np.sqrt(frequencies.k / posterior.noise)
    product, period = second * first.conj(), frequencies.length / frequencies.stride
    size = fft.next_fast_len(4 * product.size, real=True)
    lag = period * fft.fftfreq(size)[fft.irfft(np.r_[0, product], size).argmax()]
    for _ in range(NEWTON_STEPS):
        turned = product * np.exp(1j * frequencies.k * lag)
        lag -= ratio(frequencies.k @ turned.imag, frequencies.k**2 @ turned.real)
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(ratio(turned.real.sum(), norms)), float(lag)
