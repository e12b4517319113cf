"""Roots that store water, carry it upward, and exchange it with the soil both ways."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Scalar

from jaxtree.declare import Part, Real, parameter
from jaxtree.models.parts import grid
from jaxtree.models.parts.grid import Cells, Faces
from jaxtree.models.parts.ground import root_shares
from jaxtree.models.parts.soil import PER_HEAD
from jaxtree.physics.constants import GRAVITY, SECONDS_PER_HOUR

_CYLINDER = 5.0  # ln of the ratio of a root's soil cylinder to the root, in Gardner's formula


class RootFlows(NamedTuple):
    """The roots at one instant. Flows are in kg h⁻¹."""

    potential: Cells
    from_soil: Cells
    inner: Cells


class Roots(Part):
    """A root system whose density falls exponentially with depth.

    Each layer's exchange crosses the soil around the roots, 2π L K(θ)/5 for a root length L, and
    then the roots' surface. The conducting cross-section at a depth is the share of roots below
    it, times the stem's sapwood area. Conductance and capacitance are per that area too.

    Example:
        >>> tree = jt.Tree(roots=jt.Roots(radial_conductance=0.2))
    """

    depth_scale: Real = parameter(
        0.35,
        unit="m",
        bounds=(0.1, 3.0),
        doc="depth over which root density falls e-fold",
        fitted_to="simulated_soil",
    )
    radial_conductance: Real = parameter(
        0.1,
        unit="kg m-2 s-1 MPa-1",
        bounds=(0.005, 2.0),
        doc="across all the roots' surface",
        fitted_to="sap_flow",
        spread=0.8,
    )
    axial_conductivity: Real = parameter(
        3.0, unit="kg m-1 s-1 MPa-1", bounds=(0.1, 30.0), doc="along the roots"
    )
    capacitance: Real = parameter(
        50.0, unit="kg m-2 MPa-1", bounds=(2.0, 1000.0), doc="water released per MPa"
    )
    length: Real = parameter(
        5000.0, unit="m m-2", bounds=(300.0, 5e4), doc="fine roots per ground area"
    )

    def shares(self, faces: Faces) -> Cells:
        return root_shares(faces, self.depth_scale)

    def capacitances(self, faces: Faces, sapwood_area: Scalar) -> Cells:
        """In kg MPa⁻¹."""
        return self.capacitance * sapwood_area * self.shares(faces)

    def collar_resistance(self, faces: Faces) -> Scalar:
        """From the middle of the top layer to the stem, in MPa m² s kg⁻¹."""
        return -grid.centres(faces)[-1] / self.axial_conductivity

    def __call__(
        self,
        water: Cells,
        faces: Faces,
        sapwood_area: Scalar,
        ground_area: Scalar,
        soil_potential: Cells,
        soil_conductivity: Cells | None,
        contact: Cells | float = 1.0,
    ) -> RootFlows:
        """Without a `soil_conductivity`, a `contact` below 1 is all the soil's resistance."""
        shares, gaps = self.shares(faces), jnp.diff(grid.centres(faces))
        potential = water * (1 / self.capacitances(faces, sapwood_area))
        conductance = SECONDS_PER_HOUR * self.radial_conductance * sapwood_area * contact
        if soil_conductivity is not None:
            around = (
                2 * jnp.pi / _CYLINDER * PER_HEAD * self.length * ground_area
            ) * soil_conductivity
            conductance = conductance * around / (conductance + around)
        axial = (
            SECONDS_PER_HOUR
            * self.axial_conductivity
            * sapwood_area
            * jnp.cumsum(shares)[:-1]
            / gaps
        )
        inner = axial * (potential[:-1] - potential[1:] - GRAVITY * gaps)
        return RootFlows(potential, shares * conductance * (soil_potential - potential), inner)
