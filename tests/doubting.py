"""Asking for the package's warnings by their codes."""

import re
import warnings
from contextlib import contextmanager
from unittest import mock

import pppz_bayes as pz


@contextmanager
def doubted(*codes, match=None, maybe=()):
    """The block must warn with each of these codes, and with no others but those in `maybe`.

    One of the messages must contain the pattern `match`. Yields the list of the doubts, which is
    filled when the block ends.
    """
    made = {}
    make = pz.Doubt.__init__

    def watch(doubt, *args, **kwargs):
        make(doubt, *args, **kwargs)
        made[doubt.message] = doubt

    found = []
    with (
        mock.patch.object(pz.Doubt, "__init__", watch),
        warnings.catch_warnings(record=True, action="always", category=pz.PppzWarning) as caught,
    ):
        yield found
    found += [made[str(w.message)] for w in caught if issubclass(w.category, pz.PppzWarning)]
    assert set(codes) <= {doubt.code for doubt in found} <= {*codes, *maybe}, found
    assert match is None or any(re.search(match, doubt.message) for doubt in found), found
