import subprocess
import sys

import jax
import pytest

import jaxtree as jt


def test_a_parameter_is_found_by_any_ending_that_no_other_shares():
    model = jt.set_parameters(jt.StorageModel(), {"closure.shape": 4.5}, half_light=90.0)
    assert model.stomata.closure.shape == 4.5
    assert jt.get_parameter(model, "stomata.half_light") == 90.0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"shape": 2.0}, "could mean .*vulnerability.shape or .*closure.shape"),
        ({"hieght": 2.0}, "Unknown parameter 'hieght'"),
        ({"height": -2.0}, "height = -2 is impossible: it must be positive"),
        ({"height": float("nan")}, "impossible"),
        ({"night_opening": 1.2}, "between 0 and 1"),
        ({"closure.potential": 1.0}, "must be negative"),
        ({"optimum": 55.0}, "must rise in that order"),
        ({"height": 3.0, "stem.height": 4.0}, "set twice"),
    ],
)
def test_a_bad_name_or_value_is_refused_with_its_cause(values, message):
    with pytest.raises(jt.InputError, match=message):
        jt.set_parameters(jt.StemModel(), values)


def test_setting_the_stem_diffusivity_keeps_its_conductance():
    model = jt.preset("hatheway").model
    assert jt.get_parameter(model, "D_t") == pytest.approx(0.03526, rel=2e-4)
    changed = jt.set_parameters(model, D_t=0.01, k_t=2.8e-12)
    assert jt.get_parameter(changed, "D_t") == pytest.approx(0.01)
    assert changed.conductivity == pytest.approx(2.8)


def test_every_default_lies_in_its_plausible_range():
    for model in (jt.Tree(), jt.StorageModel(), jt.DiffusionModel(), jt.CanopyModel(), jt.Medlyn()):
        for found in jt.parameters(model).values():
            low, high = found.declaration.bounds
            assert low <= found.value <= high, found.name


def test_values_can_be_set_under_grad():
    def volume(height):
        return jt.set_parameters(jt.Stem(taper=jt.Cone()), height=height).capacity().sum()

    assert jax.grad(volume)(9.0) == pytest.approx(1000 * 0.035 / 3)


def test_importing_everything_changes_no_jax_setting():
    code = (
        "import jax; before = dict(jax.config.values); from jaxtree import *;"
        "assert {k: jax.config.values[k] for k in before} == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
