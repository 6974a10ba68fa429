"""Each private interface of another library still does what the package needs of it."""

import ast
import inspect
from pathlib import Path

import pytest

import pppz_bayes as pz
from pppz_bayes._compat import PRIVATE_HOOKS, private_hook

# The leading arguments with which each hook calls what is registered with it.
CALLED_WITH = {
    "default transform": ["op", "rv"],
    "logp": ["op", "values"],
    "size": ["op", "dist", "new_size", "expand"],
    "support point": ["op", "rv"],
    "vectorize": ["op", "node"],
}


@pytest.mark.parametrize("purpose", PRIVATE_HOOKS)
def test_a_private_hook_is_still_a_dispatcher_with_the_same_arguments(purpose):
    hook, expected = private_hook(purpose), CALLED_WITH[purpose]
    advice = f"{'.'.join(PRIVATE_HOOKS[purpose])} has changed: adapt pppz_bayes/_compat.py."
    assert hasattr(hook, "register"), advice
    assert list(inspect.signature(hook).parameters)[: len(expected)] == expected, advice


def test_no_other_module_imports_a_private_name_of_another_library():
    for path in Path(pz.__file__).parent.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and not node.level and node.module != "__future__":
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                assert not any(name.startswith("_") for name in names), f"{path.name}: {names}"
