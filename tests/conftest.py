import os

import pytest

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """The whole suite runs on up to four cores if pytest-xdist is there; `-n 0` turns that off."""
    option = config.option
    if hasattr(config, "workerinput"):
        option.loadgroup = True
    elif getattr(option, "numprocesses", 0) is None and not (option.file_or_dir or option.keyword):
        option.numprocesses, option.maxprocesses, option.dist = "auto", 4, "loadgroup"
    return (yield)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


def pytest_collection_modifyitems(config, items):
    if not (config.option.long or os.environ.get("CI") or config.option.file_or_dir):
        for item in items:
            if item.get_closest_marker("long"):
                item.add_marker(pytest.mark.skip(reason="runs in CI, or with --long"))
