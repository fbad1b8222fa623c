"""The README's first command."""

from support import run_python


def test_the_demo():
    assert "257.80 on 241 degrees of freedom" in run_python(
        "import runpy; runpy.run_module('fastlogit.demo', run_name='__main__')"
    )
