import gc
import subprocess
import sys

from arealis.cli.collector import frozen_imports


def test_a_callers_collector_is_left_alone():
    frozen = gc.get_freeze_count()
    with frozen_imports(is_own_process=False):
        assert gc.isenabled()
    assert gc.get_freeze_count() == frozen


def test_the_collector_runs_again_even_after_an_interrupt():
    code = """
import contextlib, gc
from arealis.cli.collector import frozen_imports
with contextlib.suppress(KeyboardInterrupt), frozen_imports(is_own_process=True):
    print(gc.isenabled())
    raise KeyboardInterrupt
print(gc.isenabled(), gc.get_freeze_count() > 0)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["False", "True", "True"]
