"""List the presets, the parameters of one model, or the traits of species.

jaxtree list
jaxtree list lorimer
jaxtree list species
jaxtree list species "Fagus sylvatica"
"""

import argparse
import math

from jaxtree.cli import inputs, runtime
from jaxtree.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="PRESET|MODEL_FILE|species")
    parser.add_argument("name", nargs="*", default=[], metavar="NAME", help="a species or a genus")
    parser.set_defaults(cells=None, set=[])


def run(arguments: argparse.Namespace) -> None:
    if arguments.model == "species":
        return _species(" ".join(arguments.name))
    if arguments.name:
        raise InputError("Give one preset or model file, or `species` and a name.")
    runtime.start()
    from jaxtree.declare import aliases, find, parameters
    from jaxtree.papers.presets import presets

    if arguments.model is None:
        runtime.print_table(["preset", "what it is"], presets().items())
        return
    model, _, _ = inputs.load_model(arguments)
    rows = []
    for found in (find(model, name) for name in (*parameters(model), *aliases(model))):
        declared, value = found.declaration, found.value
        shown = f"{value.size} values" if value.ndim else f"{value:.4g}"
        rows.append(
            [
                found.name,
                shown,
                declared.unit,
                "{:g} to {:g}".format(*declared.bounds),
                declared.doc,
            ]
        )
    runtime.print_table(["name", "value", "unit", "plausible", "meaning"], rows)
    print("\nAny ending of a name that no other shares will do.")


def _species(name: str) -> None:
    from jaxtree.traits.species import TRAITS, species, table

    if not name:
        rows = (species(taxon) for taxon in table())
        runtime.print_table(
            ["name", "type", "leaves", *TRAITS],
            (
                [own.name, own.type, own.leaves or "", *(_round(own[t]) for t in TRAITS)]
                for own in rows
            ),
        )
        print('\n`jaxtree list species "Fagus sylvatica"` gives units, intervals and sources.')
        return
    found = species(name)
    for warning in found.warnings:
        print(warning)
    print(f"{found.name}: {found.type}, {found.leaves or 'of unknown leaf habit'}\n")
    runtime.print_table(
        ["trait", "value", "95% of stands", "unit", "from", "meaning"],
        (
            [
                trait,
                _round(own.value),
                " to ".join(
                    map(_round, sorted(own.value * math.exp(x * own.spread) for x in (-2, 2)))
                ),
                TRAITS[trait].unit,
                own.source,
                TRAITS[trait].doc,
            ]
            for trait, own in found.traits.items()
        ),
    )


def _round(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
