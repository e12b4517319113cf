"""Train one network that maps a tree's traits to its parameters, across SAPFLUXNET sites.

    python examples/traits.py FOLDER/GBR_GUI_ST2 FOLDER/DEU_STE_2P3 FOLDER/AUT_TSC ...

The tree is the one that `jaxtree predict` runs, with its rain, soil and seasons. Every fourth is
held out, and predicted from its traits and the weather alone, before and after the training.
"""

import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxtree as jt

LEARNED = ("max_conductance", "half_light", "vpd_sensitivity", "root_conductance", "capacitance")


def trees_of(folder: str) -> list[jt.SiteInputs]:
    """A site's trees, through the fortnight in which most sap flowed."""
    whole = jt.read_season(folder)
    flow = pd.DataFrame({s.column: s.values for s in whole.sensors if s.kind == "sap_flow"})
    end = flow.sum(axis=1).rolling(14 * 24, min_periods=1).sum().idxmax()
    season = jt.read_season(folder, start=max(end - pd.Timedelta(days=14), whole.start), end=end)
    trees = (jt.site_inputs(season, tree) for tree in season.trees)
    return [x for x in trees if "sap_flow" in x.readings and x.readings["sap_flow"].used.sum() > 99]


def error(network: eqx.nn.MLP, inputs: jt.SiteInputs) -> jax.Array:
    """The mean square error of one tree's sap flow, in kg/h for each 100 cm² of sapwood."""
    tree, traits, readings = jt.site_model(inputs), inputs.traits, inputs.readings["sap_flow"]
    sizes = jnp.log(jnp.stack([tree.sapwood_area / 0.03, tree.xylem_height / 10]))
    known = [traits["turgor_loss"] + 2, traits["evergreen"], inputs.climate["vpd"]]
    factors = jnp.exp(2 * jnp.tanh(network(jnp.append(sizes, jnp.stack(known)))))
    values = {name: jt.get_parameter(tree, name) * factors[i] for i, name in enumerate(LEARNED)}
    flow = jt.run_site(jt.set_parameters(tree, values), inputs).mean("sap_flow")
    misses = (flow - readings.values) * 0.01 / tree.sapwood_area
    return jnp.average(misses**2, weights=readings.used)


@eqx.filter_jit
@eqx.filter_value_and_grad
def loss(network: eqx.nn.MLP, batch: jt.SiteInputs, rows: jax.Array) -> jax.Array:
    chosen = jax.tree.map(lambda x: x[rows], batch)
    return jax.vmap(lambda inputs: error(network, inputs))(chosen).mean()


def main(folders: list[str], steps: int = 300) -> dict[str, float]:
    batch = jt.stack_sites([tree for folder in folders for tree in trees_of(folder)])
    every = np.arange(len(batch.steps))
    training, held_out = every[every % 4 < 3], every[every % 4 == 3]
    print(f"{len(training)} trees to train on, and {len(held_out)} held out")

    def rmse(network: eqx.nn.MLP) -> float:
        each = [loss(network, batch, np.full(8, row))[0] for row in held_out]
        return float(np.mean(each)) ** 0.5

    network = eqx.nn.MLP(5, len(LEARNED), 16, 1, activation=jnp.tanh, key=jax.random.key(0))
    network = eqx.tree_at(lambda n: n.layers[-1], network, replace_fn=optax.tree.zeros_like)
    optimiser = optax.adamw(optax.cosine_decay_schedule(0.02, steps), weight_decay=0.1)
    state, rng = optimiser.init(eqx.filter(network, eqx.is_array)), np.random.default_rng(0)
    errors = {"as it comes": rmse(network)}
    for _ in range(steps):
        _, gradient = loss(network, batch, rng.choice(training, 8))
        updates, state = optimiser.update(gradient, state, eqx.filter(network, eqx.is_array))
        network = eqx.apply_updates(network, updates)
    errors["parameters from traits"] = rmse(network)
    for label, value in errors.items():
        print(f"Held-out trees, {label}: RMSE {value:.3f} kg/h for each 100 cm² of sapwood")
    return errors


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
