import shutil
import subprocess
import sys

from rtlfp import jit

FILES = {
    "__init__.py": "",
    "constants/__init__.py": "from rtlfp.constants.values import VALUE",
    "callee.py": """from rtlfp.constants import VALUE
from rtlfp.jit import kernel
@kernel
def value():
    return VALUE
""",
    "caller.py": """from rtlfp import callee as other
from rtlfp.jit import kernel
@kernel
def twice():
    return 2 * other.value()
""",
}


def test_a_kernel_is_cached_until_a_file_that_it_builds_on_changes(tmp_path):
    package = tmp_path / "rtlfp"
    (package / "constants").mkdir(parents=True)
    shutil.copy(jit.__file__, package)
    for name, text in FILES.items():
        (package / name).write_text(text)
    script = "from rtlfp.caller import twice; print(twice(), len(twice.stats.cache_hits))"
    printed = []
    for name, value in [("values", 1), ("unrelated", 5), ("values", 21)]:
        (package / "constants" / f"{name}.py").write_text(f"VALUE = {value}")
        printed.append(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split())
    assert printed == [[b"2", b"0"], [b"2", b"1"], [b"42", b"0"]]
