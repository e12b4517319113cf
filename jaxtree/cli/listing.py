"""List the presets, or the parameters of one model.

jaxtree list
jaxtree list lorimer
"""

import argparse

from jaxtree.cli import inputs, runtime


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="PRESET|MODEL_FILE")
    parser.set_defaults(cells=None, set=[])


def run(arguments: argparse.Namespace) -> None:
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
