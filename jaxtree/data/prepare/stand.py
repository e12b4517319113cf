"""What the options' inventory and soil layers add to a site."""

from dataclasses import replace

from jaxtree.data.options import Options
from jaxtree.data.record import Site, TreeSize, overlay
from jaxtree.data.stand_tables import Inventory, read_inventory, read_soil_layers
from jaxtree.data.wording import not_used


def described_stand(site: Site, options: Options, wanted: bool) -> Inventory:
    """The cohorts, if `wanted`, and the site. The options fill in heights and diameters."""
    found = Inventory({}, [])
    if not wanted:
        return found._replace(stand=site)
    if options.inventory is not None:
        found = read_inventory(options.inventory, options.plot_area)
    elif options.plot_area:
        found.notes.append("Warning: did not use plot_area: there is no inventory.")
    usual = TreeSize(options.size.height, options.size.diameter)
    cohorts = {name: replace(x, size=overlay(usual, x.size)) for name, x in found.cohorts.items()}
    site, notes, paths = overlay(found.stand, site), found.notes, found.paths
    stated = [name for name in ("height", "diameter") if cohorts and getattr(usual, name)]
    idle = [name for name in stated if all(getattr(x.size, name) for x in found.cohorts.values())]
    notes += not_used(idle, "the cohorts have their own")
    if options.soil_layers is not None:
        horizons, more, path = read_soil_layers(options.soil_layers)
        idle = [name for name in ("soil_texture", "soil_depth") if name in options.given]
        more += not_used(idle, "the soil's layers say it")
        site, notes, paths = replace(site, soil_layers=horizons), notes + more, paths + path
    return Inventory(cohorts, notes, paths, site, found.trees)
