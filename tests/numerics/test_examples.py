"""Each public function's docstring has an example, and the example runs unless it writes a study."""

import doctest

import numpy as np
import pytest

from bids_app import numerics, simulate

PUBLIC = dict.fromkeys(numerics.__all__, numerics) | dict.fromkeys(simulate.__all__, simulate)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name):
    package = PUBLIC[name]
    names = {public: getattr(package, public) for public in package.__all__}
    example = doctest.DocTestParser().get_doctest(names[name].__doc__, {"np": np, **names}, name, None, 0)
    assert example.examples, "the docstring has no example"
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
