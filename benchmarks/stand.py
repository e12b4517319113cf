"""The time of a stand's run against its number of cohorts, through a year of synthetic weather.

python benchmarks/stand.py
"""

import tempfile

import jax
from timing import best_time, hardware, pin

SPECIES = ("Picea abies", "Fagus sylvatica", "Quercus petraea", "Pinus sylvestris")


def main() -> None:
    pin(1)
    import jaxtree as jt

    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        season = jt.read_season(jt.example_files(folder).daily, latitude=47, end="2021-01-01")
    forcing, seconds = jt.site_inputs(season).forcing(), {}
    print(hardware())
    for count in (1, 4, 20):
        stand = jt.Stand.of(
            {
                str(i): jt.species_model(SPECIES[i % 4], height=30 - i, leaf_area_index=5 / count)
                for i in range(count)
            }
        )
        seconds[count] = best_time(lambda stand=stand: jt.simulate(stand, forcing, every=24.0))
        print(f"{count} cohorts: {1000 * seconds[count]:.0f} ms a year")
    print(f"20 cost {seconds[20] / seconds[4]:.1f} times what 4 do")


if __name__ == "__main__":
    main()
