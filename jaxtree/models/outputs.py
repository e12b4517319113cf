"""The name, unit and meaning of what the built-in models report."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Output:
    """One reported quantity.

    Attributes:
        unit: in CF spelling. `"water"` stands for kg a tree or mm over the ground, by the model's
            basis.
        doc: a few words on what it is.
        axis: for a profile, its entry in `Model.axes`.
    """

    unit: str
    doc: str
    axis: str | None = None


def flow(doc: str, axis: str | None = None) -> Output:
    return Output("water h-1", doc, axis)


OUTPUTS = {
    "transpiration": flow("water lost by the leaves"),
    "uptake": flow("water entering the tree"),
    "sap_flow": flow("upward flow at the sensor"),
    "storage_change": Output("water", "gain of every store, wet foliage and soil too"),
    "balance_error": Output("water", "storage change less net inflow"),
    "psi_base": Output("MPa", "water potential at the foot of the stem"),
    "psi_top": Output("MPa", "water potential at the top of the stem"),
    "psi_leaf": Output("MPa", "water potential of the top leaf"),
    "psi_xylem": Output("MPa", "water potential of the xylem"),
    "psi_storage": Output("MPa", "water potential of the storage tissue"),
    "psi_stem": Output("MPa", "water potential of the stem at the sensor"),
    "psi_soil": Output("MPa", "water potential of the root zone"),
    "diameter_change": Output("mm", "reversible change of the stem's diameter at the sensor"),
    "girth_change_base": Output("mm", "girth at the foot, less that at zero potential"),
    "girth_change_top": Output("mm", "girth at the top, less that at zero potential"),
    "stomatal_conductance": Output("mol m-2 s-1", "mean conductance per leaf area"),
    "conductivity_loss": Output("percent", "loss of the whole stem's conductance"),
    "plant_water": Output("water", "water in the plant's own stores, less that when full"),
    "stem_water": Output("water", "water in the wood, less that at its wet reference"),
    "leaf_water": Output("water", "water in the leaves, less that at zero potential"),
    "soil_supply": flow("water rising through the bottom of the soil"),
    "rain": flow("rain above the canopy"),
    "throughfall": flow("rain that falls through or drips from the foliage"),
    "stemflow": flow("rain that runs down the trunks"),
    "interception": flow("evaporation from wet foliage and trunks"),
    "foliage_water": Output("mm", "rain held on the foliage"),
    "trunk_water": Output("mm", "rain held on the trunks"),
    "wet_share": Output("1", "share of the foliage that is wet"),
    "infiltration": flow("water entering the soil's surface"),
    "runoff": flow("water that the soil could not take in"),
    "soil_evaporation": flow("evaporation from the soil's surface"),
    "drainage": flow("water leaving the bottom of the soil"),
    "redistribution": flow("water that roots release into drier soil"),
    "soil_water": Output("m3 m-3", "soil moisture, as a mean over the depth"),
    "psi_profile": Output("MPa", "water potential", "height"),
    "flow_profile": flow("upward flow", "face_height"),
    "flux_density_profile": Output("kg m-2 s-1", "upward flow per conducting area", "face_height"),
    "content_profile": Output("m3 m-3", "water content of the wood above dryness", "height"),
    "conductivity_loss_profile": Output("percent", "loss of conductivity", "height"),
    "psi_leaf_profile": Output("MPa", "water potential of the leaves", "leaf_height"),
    "psi_soil_profile": Output("MPa", "water potential of the soil", "soil_height"),
    "psi_root_profile": Output("MPa", "water potential of the roots", "soil_height"),
    "soil_water_profile": Output("m3 m-3", "soil moisture", "soil_height"),
    "root_uptake_profile": flow("flow from each soil layer into the roots", "soil_height"),
}
