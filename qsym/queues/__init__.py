"""Single queues: one package for each method."""

import importlib.util

from qsym.queues.queue import Queue

PUBLIC = ["Queue"]

if importlib.util.find_spec("qsym.distributions"):
    from qsym.queues.kendall import kendall

    PUBLIC.append("kendall")
    for _package in ("markovian", "priorities", "family", "hopf", "bounds"):
        if importlib.util.find_spec(f"qsym.queues.{_package}"):
            _module = importlib.import_module(f"qsym.queues.{_package}")
            for _name in getattr(_module, "PUBLIC", ()):
                globals()[_name] = getattr(_module, _name)
                PUBLIC.append(_name)

__all__ = ["Queue", "kendall"]
