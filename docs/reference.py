"""Write api.md from the public names' signatures and docstrings: `make reference`."""

import importlib
import inspect
import re
from pathlib import Path
from typing import Protocol

import seasonax

MODULES = {
    "seasonax": "[Fitting and results](guide.md) introduces these.",
    "seasonax.inference": "See [your own model](own_models.md#write-a-sampler).",
    "seasonax.models.base": "See [the protocols](architecture.md#protocols).",
    "seasonax.models.parts": "Also `sx.parts`. See [your own model](own_models.md#add-parts).",
    "seasonax.models.priors": "See [your own model](own_models.md#write-a-numpyro-function).",
    "seasonax.models.structural": "See [state-space components](state_space.md).",
    "seasonax.models.bastion.penalized": "See [penalised decompositions](penalized.md).",
    "seasonax.models.bastion.designs": "See [simulation studies](studies.md).",
    "seasonax.models.decomp": "See [DECOMP](decomp.md).",
    "seasonax.models.mbsts.designs": "See [MBSTS](mbsts.md).",
    "seasonax.models.stahl": "See [STAHL](stahl.md).",
    "seasonax.samplers.kalman": "See [the Kalman core](state_space.md#the-kalman-core).",
} | {
    f"seasonax.samplers.{name}": "See [samplers](samplers.md)."
    for name in seasonax.samplers.__all__
    if name != "kalman"
}
HEAD = """# API reference

Every public name, with its arguments. `help(name)` gives each argument's meaning, shape and unit.
`make reference` writes this page from the code.
"""


def signature(thing):
    if isinstance(thing, type) and (issubclass(thing, Exception) or Protocol in thing.__bases__):
        return ""
    shown = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(thing).parameters.values()
        if not argument.name.startswith("_")
    ]
    # A function's repr holds its address, which differs from run to run.
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(shown)))


def section(path, pointer):
    module, lines = importlib.import_module(path), [f"\n## `{path}`\n\n{pointer}\n"]
    for name in sorted(module.__all__):
        thing = getattr(module, name)
        if callable(thing) and (path == "seasonax" or getattr(seasonax, name, None) is not thing):
            summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()).replace("``", "`")
            lines.append(f"- **`{name}`**`{signature(thing)}`<br>{summary}".replace("**``<", "**<"))
    return "\n".join(lines) + "\n"


def page():
    return HEAD + "".join(section(*item) for item in MODULES.items())


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), "utf-8")
