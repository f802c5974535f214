import doctest
import re
from pathlib import Path

import numpy as np

from kratos_bsfilter import _api
from kratos_bsfilter.host.shape import settings

ROOT = Path(__file__).parents[1]


def test_the_numpy_example_runs_and_descends():
    code, names = re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text("utf-8"), re.DOTALL)[1], {}
    exec(code, names)
    assert names["points"][:, 2].max() > 0.03


def test_each_setting_is_in_the_manual():
    manual = (ROOT / "docs/settings.md").read_text("utf-8")
    assert [key for key in settings._KEYS if f"`{key.removesuffix('_settings')}" not in manual] == []


def test_the_docstrings_example_holds():
    """On one square, the modes 1, x, y and xy keep 1, 1 / (1 + 12 r²) twice, and 1 / (1 + 24 r²) of themselves."""
    once, twice = 1 / (1 + 12 / 3), 1 / (1 + 24 / 3)
    expected = np.array([1 + 2 * once + twice, 1 - twice, 1 - 2 * once + twice, 1 - twice]) / 4
    assert str(expected.round(2).tolist()) in _api.Filter.__doc__ and doctest.testmod(_api) == (0, 3)
