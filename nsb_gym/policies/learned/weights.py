"""The weights as JSON: one file for each model, next to this one."""

import functools
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import numpy as np

from nsb_gym.arrays import Floats
from nsb_gym.errors import InputError
from nsb_gym.policies.learned import evacuation, general_evacuation, general_throughput, throughput

FORMAT = 1
MODELS = {
    "throughput": throughput,
    "evacuation": evacuation,
    "general-throughput": general_throughput,
    "general-evacuation": general_evacuation,
}

Weights = dict[str, Floats]


@functools.cache
def shipped_weights(model: str) -> Weights:
    path = files(__package__) / f"{model}.json"
    return parse_weights(path.read_text("utf-8"), model, str(path))


def parse_weights(text: str, model: str, source: str) -> Weights:
    """Read what `format_weights` wrote. Kernels check no bounds, so every shape is checked here."""
    try:
        document = json.loads(text)
        if document["format"] > FORMAT:
            raise ValueError(f"it has format {document['format']}, which is newer than {FORMAT}")
        shapes = MODELS[model].SHAPES
        weights = {name: np.array(document["weights"][name], np.float64) for name in shapes}
        for name, values in weights.items():
            if values.shape != shapes[name] or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite numbers in the shape {shapes[name]}")
    except (ValueError, TypeError, KeyError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"cannot read the {model} weights in {source}: {reason}; upgrade or reinstall nsb-gym"
        ) from None
    return weights


def format_weights(weights: Mapping[str, Floats], recipe: Mapping[str, Any]) -> str:
    """The text of a file, with a row of weights on each line. `recipe` says what made them."""
    entries = []
    for name, values in weights.items():
        rows = json.dumps(values.round(5).tolist()).replace("], ", "],\n      ")
        rows = rows.replace("[[", "[\n      [").replace("]]", "]\n    ]")
        entries.append(f'    "{name}": {rows}')
    header = f'  "format": {FORMAT},\n  "recipe": {json.dumps(recipe)},\n'
    return "{\n" + header + '  "weights": {\n' + ",\n".join(entries) + "\n  }\n}\n"
