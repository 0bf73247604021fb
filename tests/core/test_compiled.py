import gc
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import xsphere
from xsphere.core import compiled
from xsphere.spherical import tree

KERNEL = "from xsphere.core.compiled import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
SOURCES = {
    "__init__": "",
    "step": KERNEL.format("from demo.limits import LIMIT", "step", "LIMIT"),
    "main": KERNEL.format("from demo import step", "caller", "step.step()"),
}
CALL = "from demo.main import caller; print(caller(), 'cached' if caller.stats.cache_hits else 'compiled')"


@pytest.mark.slow
def test_the_cache_outlives_a_process_but_not_an_edit_two_imports_away(tmp_path):
    def run():
        return subprocess.check_output([sys.executable, "-B", "-c", CALL], cwd=tmp_path, text=True).strip()

    (package := tmp_path / "demo").mkdir()
    for name, source in (SOURCES | {"limits": "LIMIT = 1"}).items():
        (package / f"{name}.py").write_text(source)
    assert [run(), run()] == ["1 compiled", "1 cached"]
    (package / "limits.py").write_text("LIMIT = 2")
    assert run() == "2 compiled"


def test_compiling_is_announced_once_where_progress_is_shown(capsys, monkeypatch):
    happening = SimpleNamespace(data={"dispatcher": tree._split})
    for is_shown in (True, False):
        notice = compiled._Notice()
        with xsphere.progress(is_shown):
            notice.on_start(happening)
            notice.on_start(happening)
        assert capsys.readouterr().err.count("happens once") == is_shown


@pytest.mark.slow
def test_numba_switched_off_is_named():
    code = "import xsphere; xsphere.lattice('fibonacci', count=30).sphere.ripley_k()"
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True
    )
    assert (
        b"InputError: xsphere's kernels run only when compiled, but NUMBA_DISABLE_JIT is set" in done.stderr
    )


@compiled.kernel
def _sum_to(count):
    return np.arange(count).sum()


@compiled.inlined
def _step(value):
    return 2 * _sum_to(value)


@compiled.in_place
def _fill(out):
    for i in range(len(out)):
        out[i] = _step(i) + _step(3)


@pytest.mark.parametrize("is_on", [True, False])
def test_a_step_may_call_a_kernel_that_allocates_and_the_collector_is_left_as_it_was(is_on):
    out = np.empty(5, np.float64 if is_on else np.int32)
    (gc.enable if is_on else gc.disable)()
    try:
        _fill(out)
        assert gc.isenabled() == is_on
    finally:
        gc.enable()
    assert list(out) == [i * (i - 1) + 6 for i in range(5)]


@pytest.mark.slow
def test_a_local_map_does_not_import_distributed():
    code = (
        "import sys, xsphere; s = xsphere.lattice('fibonacci', count=60); s['z'] = s.geometry.y;"
        "s.sphere.krige('z', to=xsphere.grid(2)); sys.exit('distributed' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
