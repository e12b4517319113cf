"""The parameters of a tree that has one store, between its roots and its leaves."""

from collections.abc import Mapping
from typing import ClassVar

from jaxtyping import Array

from jaxtree.declare import Alias, Declaration, Real, parameter
from jaxtree.models.base import Model
from jaxtree.models.parts.crown import ground_area_parameter, leaf_area_parameter

_CONDUCTANCE = "kg m-2 s-1 MPa-1"


def _resistance(target: str, doc: str) -> Alias:
    """Sun's resistances are in MPa per g cm⁻² min⁻¹."""
    declaration = Declaration("MPa cm2 min g-1", (0.1, 50.0), doc)
    return Alias(target, lambda model: 1 / (6 * getattr(model, target)), declaration, power=-1)


class OneStore(Model):
    """Soil and a store both feed the xylem, from which the leaves transpire.

    Conductances and capacitance are per sapwood area, so one range serves trees of any size.
    """

    cited: ClassVar = "Sun et al. 2011"

    sapwood_area: Real = parameter(0.035, unit="m2", bounds=(1e-3, 0.5), doc="sapwood area")
    leaf_area: Real = leaf_area_parameter()
    ground_area: Real = ground_area_parameter()
    xylem_height: Real = parameter(
        10.0, unit="m", bounds=(0.0, 60.0), doc="height of the xylem node above the roots, h"
    )
    root_conductance: Real = parameter(
        0.05,
        unit=_CONDUCTANCE,
        bounds=(0.002, 1.5),
        doc="from soil to xylem, k_s",
        fitted_to="sap_flow",
        spread=0.85,
    )
    storage_conductance: Real = parameter(
        0.2,
        unit=_CONDUCTANCE,
        bounds=(0.002, 10.0),
        doc="from store to xylem, k_z",
        fitted_to="diameter",
    )
    leaf_conductance: Real = parameter(
        0.06,
        unit=_CONDUCTANCE,
        bounds=(0.002, 1.5),
        doc="from xylem to leaf; sets only ψ_leaf",
        fitted_to="psi_leaf",
        spread=0.7,
    )
    capacitance: Real = parameter(
        200.0,
        unit="kg m-2 MPa-1",
        bounds=(5.0, 5000.0),
        doc="water released per MPa, C",
        fitted_to="sap_flow",
        trait="capacitance",
    )
    reserve: Real = parameter(
        25.0, unit="MPa", bounds=(10.0, 50.0), doc="suction that would empty the store, W_max/C"
    )
    shrinkage: Real = parameter(
        0.15,
        unit="mm MPa-1",
        bounds=(0.005, 3.0),
        doc="change of diameter with the store's potential",
        fitted_to="diameter",
    )

    aliases: ClassVar[Mapping[str, Alias]] = {
        "r_sx": _resistance("root_conductance", "resistance from soil to xylem"),
        "r_zx": _resistance("storage_conductance", "resistance from store to xylem"),
        "r_xl": _resistance("leaf_conductance", "resistance from xylem to leaf"),
        "C": Alias(
            "capacitance",
            lambda model: model.capacitance * model.sapwood_area / model.ground_area,
            Declaration("mm MPa-1", (0.02, 5.0), "capacitance per ground area"),
        ),
    }

    def axes(self) -> dict[str, Array]:
        return {"level": self.xylem_height.reshape(1)}
