"""An error that cannot be pickled hangs `multiprocessing`."""

import pickle
import re
from pathlib import Path

import pytest

import compact_ephem as ce
from compact_ephem.integrators.input_checks import RowError
from compact_ephem.interop import adapters, skyfield
from compact_ephem.runtime.corrections.runner import _LackingError
from compact_ephem.runtime.tiles.filling import UncoveredError

ERRORS = [
    ce.EphemerisError("closed"),
    ce.CoverageError("not held", index=3, covered=((1.0, 2.0),)),
    ce.FormatError("damaged"),
    ce.InputError("no number", path=Path("a.csv"), line=4),
    ce.ToleranceError("too tight", achievable={"tol": 1.0}),
    ce.FitWarning("close lines"),
    RowError("at the Sun", 5),
    UncoveredError(1, 2),
    _LackingError(),
    adapters.NotHeldError("no Titan"),
    skyfield._UnknownNameError("no Vulcan"),
]


@pytest.mark.parametrize("error", ERRORS, ids=repr)
def test_an_error_survives_pickling(error):
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


def test_no_class_of_error_is_left_out():
    texts = (path.read_text() for path in Path(ce.__file__).parent.rglob("*.py"))
    pattern = r"(?m)^ *class (\w+)\(.*(?:Error|Exception|Warning)\b"
    found = {name for text in texts for name in re.findall(pattern, text)}
    assert found - {type(error).__name__ for error in ERRORS} == {"_RangeError"}  # see tests/interop
