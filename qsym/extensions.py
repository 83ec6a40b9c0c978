"""How a class offers a method that a higher layer carries out, without importing that layer.

`Formula.solve` is such a method: its work builds on `Formula` itself. The top of the package
registers the module that provides each extension, which is loaded when it is first needed.
"""

import importlib
from typing import Any

_PROVIDERS: dict[str, str] = {}


def register(**providers: str) -> None:
    _PROVIDERS.update(providers)


def extension(name: str) -> Any:
    return importlib.import_module(_PROVIDERS[name])
