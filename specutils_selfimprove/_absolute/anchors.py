"""Checking the templates or line lists that make velocities absolute."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from .._inputs.bad_pixels import screen
from .._inputs.observations import Observation, as_observations, with_media
from .._utils.arrays import FloatArray
from .._utils.problems import KMS, LIGHT_SPEED, finite_value_in, listing, warn
from .line_lists import LineList, built_in_lists, lists_from_table

#: No object is known beyond this redshift.
_HIGHEST_REDSHIFT = 30


class NoMatchError(ValueError):
    """No template or list of lines matches the spectra.

    Attributes
    ----------
    relative : VelocityResult or None
        The relative velocities, if the spectra could be measured against one another.

    Examples
    --------
    >>> import specutils_selfimprove as si
    >>> try:
    ...     rv = si.measure_velocities(si.simulate.survey(3).spectra, templates="lines")
    ... except si.NoMatchError as error:
    ...     rv = error.relative
    """

    relative: Any = None


def _warn_of_moving_templates(observations: Sequence[Observation]) -> None:
    """Warn of templates that say they are not at rest, when no velocity was passed for them."""
    moving = [
        f"{observation.name} ({stated:.6g})"
        for observation in observations
        if (stated := observation.stated_velocity()) is not None and stated.value != 0
    ]
    if moving:
        warn(
            f"The radial_velocity of {listing(moving)} is not used: a template is taken to be at "
            "rest. Pass template_velocities= (--template-velocity), with zero for one at rest."
        )
    if stacks := [observation.name for observation in observations if observation.is_relative]:
        warn(
            f"{listing(stacks)} is a stack at the mean velocity of its exposures, but a template "
            "is taken to be at rest, so the result is relative to that star. Pass its velocity "
            "with template_velocities= (--template-velocity), or stack at absolute velocities."
        )


def _fastest(max_redshift: Any) -> float | None:
    if max_redshift is None:
        return None
    if not isinstance(max_redshift, Real) or not 0 < float(max_redshift) <= _HIGHEST_REDSHIFT:
        raise ValueError(
            f"max_redshift (--max-redshift) is {max_redshift!r}. Pass a positive number "
            f"up to {_HIGHEST_REDSHIFT}."
        )
    return LIGHT_SPEED * float(np.log1p(float(max_redshift)))


class Templates(NamedTuple):
    """Templates and their velocities in km/s, or else lists of lines to choose from."""

    observations: Sequence[Observation]
    velocity: FloatArray
    lists: Sequence[LineList] = ()
    #: In km/s: the highest velocity to search, if a redshift was given for that.
    fastest: float | None = None

    @classmethod
    def of(
        cls, templates: Any, velocities: Any, medium: Any, max_redshift: Any = None
    ) -> "Templates | None":
        """Read the arguments that make a result absolute."""
        if templates is None:
            for name, given in [
                ("template_velocities", velocities),
                ("max_redshift", max_redshift),
            ]:
                if given is not None:
                    raise ValueError(f"{name} has no templates. Pass templates= (--template) too.")
            return None
        fastest = _fastest(max_redshift)
        if isinstance(templates, Table) or (isinstance(templates, str) and templates == "lines"):
            if velocities is not None:
                raise ValueError(
                    "Laboratory lines are at rest. Leave out template_velocities= "
                    "(--template-velocity)."
                )
            own = isinstance(templates, Table)
            lists = lists_from_table(templates, medium) if own else built_in_lists()
            return cls([], np.zeros(1), lists, fastest)
        observations = as_observations(templates, "template")
        observations = screen(with_media(observations, medium, "template_medium", True))
        if velocities is None:
            _warn_of_moving_templates(observations)
        velocities = 0 * KMS if velocities is None else velocities
        velocity = finite_value_in(KMS, "template_velocities", velocities, len(observations))
        return cls(observations, velocity, (), fastest)
