"""Errors of the grids alone, with time taken out by solving the discrete equations directly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtree as jt
from jaxtree.papers.hatheway import crown_flow


def linearised(model, weather, column):
    """The rates and their Jacobian, and a function that observes a state."""

    def rates(x):
        return model.rates(jt.State(x[None]), weather).column[0]

    return jax.jit(lambda x: (rates(x), jax.jacfwd(rates)(x)))(column)


def steady_top(cells):
    spruce = jt.preset("lorimer-uniform", cells=cells).model
    wood = jt.Wood(spruce.stem.wood.conductivity, jt.LinearRetention(), jt.Invulnerable())
    stem = jt.Stem(
        6.7,
        spruce.stem.sapwood_area,
        taper=spruce.stem.taper,
        wood=wood,
        trunk_cells=0,
        crown_cells=cells,
    )
    model, weather = jt.StemModel(stem, spruce.crown, 0.0), jt.Weather(leaf_transpiration=1e-6)
    rates, jacobian = linearised(model, weather, jnp.zeros(cells))
    steady = jt.State(jnp.asarray(-np.linalg.solve(jacobian, rates))[None])
    return jax.jit(lambda state: model.observe(state, weather)["psi_top"])(steady) / 0.0098


def test_the_stem_converges_on_its_closed_form_at_second_order():
    errors = np.array([abs(steady_top(cells) + 31.52527) for cells in (100, 200)])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)
    assert errors[0] < 0.01


def test_diffusion_converges_on_its_periodic_solution_at_second_order():
    errors = []
    for cells in (50, 100):
        model = jt.preset("hatheway-markstrom-yolo", cells=cells).model
        _, jacobian = linearised(model, jt.Weather(transpiration=0.0), jnp.zeros(cells))
        drawn = np.zeros(cells)
        drawn[-1] = 2.35
        wave = np.linalg.solve(2j * np.pi / 24 * np.eye(cells) - jacobian, drawn)
        uptake = -2.35 + 2j * np.pi / 24 * wave[model.soil_cells :].sum()
        errors.append(abs(uptake - jt.periodic_solution(model, crown_flow(), 0.0)[1].harmonics[0]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
