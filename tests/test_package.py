import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import vip_amat as va

ROOT = Path(va.__file__).parent


@pytest.mark.parametrize(
    ("layer", "allowed"), [("_kernels", {"_kernels"}), ("_core", {"_core", "_kernels"})]
)
def test_imports_go_one_way(layer, allowed):
    for file in (ROOT / layer).glob("*.py"):
        assert "vip_hci" not in file.read_text()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                assert node.module.split(".")[0] in allowed, file.name


def test_the_import_and_the_help_load_nothing_heavy():
    script = (
        "import sys, vip_amat._cli.main as cli; cli.build_parser().format_help();"
        "print(*{'numpy', 'numba', 'vip_hci', 'astropy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_each_name_is_in_its_subpackage_and_documented():
    homes = ("psfsub", "invprob", "metrics", "fm", "objects", "datasets")
    exported = {name: getattr(va, home) for home in homes for name in getattr(va, home).__all__}
    assert {*exported, "__version__"} == set(va.__all__)
    for name, home in exported.items():
        assert getattr(va, name) is getattr(home, name)
        if inspect.isfunction(getattr(va, name)):
            assert "Returns\n" in getattr(va, name).__doc__
