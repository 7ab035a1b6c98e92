import shutil
import subprocess
import sys

from rtlfp import jit

CALLEE = "from rtlfp.jit import kernel\n@kernel\ndef value():\n    return {}\n"
CALLER = """from rtlfp import callee as other
from rtlfp.jit import kernel
@kernel
def twice():
    return 2 * other.value()
"""


def test_a_kernel_is_cached_until_one_that_it_calls_changes(tmp_path):
    package = tmp_path / "rtlfp"
    package.mkdir()
    shutil.copy(jit.__file__, package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
    script = "from rtlfp.caller import twice; print(twice(), len(twice.stats.cache_hits))"
    printed = []
    for value in (1, 1, 21):
        if value != 1 or not printed:
            (package / "callee.py").write_text(CALLEE.format(value))
        printed.append(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split())
    assert printed == [[b"2", b"0"], [b"2", b"1"], [b"42", b"0"]]
