import pytest
from helpers import related

import xcca


def test_a_warning_points_at_the_line_of_the_caller():
    with pytest.warns(xcca.XccaWarning, match="sum past") as said:
        xcca.cca(*related(10, (6, 5)))
    assert said[0].filename == __file__
