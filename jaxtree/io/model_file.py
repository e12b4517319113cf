"""Models as readable JSON.

A file names only jaxtree's own classes and those that the caller lists, so loading one runs no code
from it.
"""

import dataclasses
import datetime
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import equinox as eqx
import numpy as np

import jaxtree
from jaxtree.declare import former_value
from jaxtree.errors import InputError, unknown, warn
from jaxtree.forcing.forcing import Forcing
from jaxtree.io.files import PathLike, as_path, write_text
from jaxtree.io.formats import MODEL_FILE
from jaxtree.models.base import Model
from jaxtree.models.parts.probe import gain_of
from jaxtree.models.parts.soil import Soil
from jaxtree.physics.registry import laws
from jaxtree.solve.result import Result

_LARGEST_FILE = 100_000_000  # bytes


def save_model(model: Model, path: PathLike, *, about: Mapping[str, Any] | None = None) -> None:
    """Write a model file. `about` is kept beside the model, for whoever reads it.

    Args:
        model: any whose laws are modules; a function cannot be stored.
        path: the JSON file to write.
        about: anything that JSON can hold.

    Raises:
        InputError: if the model holds a function, or the file cannot be written.

    Example:
        >>> jt.save_model(jt.Tree(), "tree.json", about={"plot": "A3"})
    """
    if not isinstance(model, eqx.Module) or isinstance(model, Result | Forcing):
        raise InputError(
            f"save_model takes a model and then a path, not a {type(model).__name__}. A fit, a "
            "preset and a result each have theirs as .model."
        )
    try:
        notes = json.loads(json.dumps(dict(about or {}), default=_plain))
    except (TypeError, ValueError) as error:
        raise InputError(f"about must be a dict of text, numbers and dates ({error}).") from None
    document = {"format": MODEL_FILE.marker, "version": MODEL_FILE.version, "about": notes}
    write_text(_layout(document | {"model": _encode(model, "model")}) + "\n", path)


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date | np.datetime64 | os.PathLike):
        return str(value)
    if not eqx.is_array(value):
        raise TypeError(f"it holds a {type(value).__name__}")
    return value.tolist()


def load_model(
    path: PathLike, *, types: Iterable[type] = (), forcing: Forcing | None = None
) -> Model:
    """Read a model file, with a warning if its fit found the sensor's clock off the weather's.

    Args:
        path: the file.
        types: any classes of your own that it uses.
        forcing: the weather that it is to run in, for a warning if that goes beyond the fit's.

    Returns:
        The model. A field that an older file lacks behaves as it did then.

    Raises:
        InputError: if the file is damaged, or is from a later release.

    Example:
        >>> jt.save_model(jt.Tree(), "tree.json")
        >>> tree = jt.load_model("tree.json")
    """
    model = read_model(path, [types] if isinstance(types, type) else types)
    for caution in cautions(model, read_about(path), forcing):
        warn(caution)
    return model


def read_about(path: PathLike) -> dict[str, Any]:
    """What a model file says of itself."""
    about = read_document(path).get("about")
    return about if isinstance(about, dict) else {}


def cautions(model: Model, about: Mapping[str, Any], forcing: Forcing | None) -> Iterator[str]:
    """Where a fitted model's runs are not what a user might think."""
    if isinstance(offset := about.get("clock_offset_h"), float) and abs(offset) >= 0.1:
        yield f"Times are on the weather's clock, which was {offset:+.1f} h from the sensor's."
    if abs((gain := float(gain_of(model))) - 1) > 0.01:
        yield f"sap_flow is as the probe reads it: {gain:.2g} times the tree's other flows."
    if forcing is None or isinstance(getattr(model, "soil", None), Soil):
        return
    if not isinstance(forcing, Forcing):
        raise InputError(f"forcing must be a Forcing, not a {type(forcing).__name__}.")
    moisture = forcing.signals.get("soil_water")
    if moisture is not None and isinstance(fitted := about.get("driest_soil_water"), float):
        values = getattr(moisture, "values", None)
        if values is None:
            values = moisture.sample(np.arange(24.0 * (forcing.days or 1)))
        if (driest := float(values.min())) < 0.95 * fitted:
            yield (
                f"The soil's moisture falls to {driest:.3g}, but the fit saw none below "
                f"{fitted:.3g}. The response to soil that dry is an extrapolation."
            )


def read_model(path: PathLike, types: Iterable[type] = ()) -> Model:
    """The model in a file, without its cautions."""
    document = read_document(path)
    public = (getattr(jaxtree, name) for name in jaxtree.__all__ if name[0].isupper())
    registered = (each for kind in laws().values() for each in kind.values())
    known: dict[str, list[type]] = {}
    for cls in (cls for cls in (*types, *public, *registered) if issubclass(cls, eqx.Module)):
        known.setdefault(cls.__name__, []).append(cls)
    try:
        model = _decode(document.get("model"), "model", known)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not isinstance(model, Model):
        raise InputError(
            f"{path} holds no model. Use a file written by `jaxtree fit` or save_model."
        )
    _try_out(model, path)
    return model


def _try_out(model: Model, path: PathLike) -> None:
    """Trace the model once, so that a part of the wrong kind or size is blamed on the file."""

    def once(model: Model) -> Any:
        forcing = Forcing(days=1, par=1.0, vpd=1.0, leaf_transpiration=1e-6, soil_water=0.2)
        weather = model.prepared(forcing)(0.0)
        state = model.initial_state(lambda _: weather)
        return model.observe(state, weather), model.error_scale(), model.driest()

    try:
        eqx.filter_eval_shape(once, model)
    except InputError:
        pass  # it wants other weather, and the run will say so
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{path} holds a model that cannot run ({str(error).splitlines()[0]}). Look for a "
            "null, a part of the wrong type, or a list in place of one number."
        ) from None


def read_document(path: PathLike) -> dict[str, Any]:
    """The JSON of a model file, checked for its format and brought to the present version."""
    remedy = "Use a file written by `jaxtree fit` or save_model."
    try:
        if as_path(path).stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path} is too large to be a model file. {remedy}")
        document = json.loads(as_path(path).read_bytes())
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). {remedy}"
        ) from None
    except (UnicodeDecodeError, RecursionError):
        raise InputError(f"{path} is not a model file. {remedy}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from None
    if not isinstance(document, dict) or document.get("format") != MODEL_FILE.marker:
        raise InputError(f"{path} is not a model file. {remedy}")
    return MODEL_FILE.upgrade(document, document.get("version"), path)


def _encode(part: Any, place: str) -> Any:
    if isinstance(part, eqx.Module):
        encoded: dict[str, Any] = {"type": type(part).__name__}
        for field in dataclasses.fields(part):
            value = _encode(getattr(part, field.name), f"{place}.{field.name}")
            declared = field.metadata.get("jaxtree")
            encoded[field.name] = {"value": value, "unit": declared.unit} if declared else value
        return encoded
    if eqx.is_array(part):
        return np.asarray(part).tolist()
    if isinstance(part, tuple | list):
        return [_encode(item, place) for item in part]
    if part is None or isinstance(part, bool | int | float | str):
        return part
    raise InputError(
        f"Cannot save {place}, which is a {type(part).__name__}. A model file holds modules, "
        "arrays and numbers, but no functions. Call the function inside a module of your own, or "
        "save the model's arrays with equinox.tree_serialise_leaves."
    )


def _decode(node: Any, place: str, known: Mapping[str, list[type]]) -> Any:
    if not isinstance(node, dict):
        return node
    if not isinstance(name := node.get("type"), str):
        raise InputError(f'{place} has no "type". Give the name of its class.')
    if name not in known:
        raise InputError(f"{unknown(f'type of {place}', name, known)} List your own in types=.")
    # A user's class may have the name of one of ours. The fields tell which is meant.
    cls = max(known[name], key=lambda cls: len({f.name for f in dataclasses.fields(cls)} & {*node}))
    fields = {field.name: field for field in dataclasses.fields(cls)}
    values = {}
    for key, value in node.items():
        if key == "type":
            continue
        if key not in fields:
            raise unknown(f"field of {place}", key, fields)
        if declared := fields[key].metadata.get("jaxtree"):
            values[key] = _number(value, declared.unit, f"{place}.{key}")
        elif not (
            isinstance(value, dict)
            or fields[key].metadata
            or value is None
            or _is_plain(fields[key])
        ):
            raise InputError(f'{place}.{key} is {value!r}. Give a law or part with its "type".')
        elif isinstance(fields[key].default, bool) and not isinstance(value, bool):
            raise InputError(f"{place}.{key} is {value!r}. Give true or false, without quotes.")
        else:
            values[key] = _decode(value, f"{place}.{key}", known)
    for key, field in fields.items():
        if field.init and key not in values:
            if (former := former_value(field)) is dataclasses.MISSING:
                raise InputError(f"{place} has no {key}, which has no default. Restore it.")
            if "formerly" not in field.metadata:
                warn(f"The model file has no {place}.{key}, so that takes its default.")
            values[key] = former
    try:
        return cls(**values)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{place} is not a valid {name} ({error}). Restore it.") from None


def _is_plain(field: dataclasses.Field) -> bool:
    """Whether a field of a user's class holds a bare value, and not a part."""
    return field.default_factory is dataclasses.MISSING and field.default is not None


def _number(node: Any, unit: str, place: str) -> np.ndarray:
    if isinstance(node, dict):
        if node.get("unit") != unit:
            raise InputError(f"{place} is in {node.get('unit')!r}. Give it in {unit!r}.")
        node = node.get("value")
    try:
        return np.array(node, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{place} is {node!r}. Give a number.") from None


def _layout(node: Any, indent: str = "") -> str:
    """JSON with one parameter a line."""
    if not isinstance(node, dict) or "value" in node or not node:
        return json.dumps(node, ensure_ascii=False)
    inner = indent + "  "
    lines = [f"{inner}{json.dumps(key)}: {_layout(value, inner)}" for key, value in node.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
