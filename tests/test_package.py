import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import vip_amat as va

ROOT = Path(va.__file__).parent


#: Each row may import only from those after it.
LAYERS = (
    {"_cli"},
    {"psfsub", "invprob", "metrics", "fm", "objects", "datasets"},
    {"_evaluation"},
    {"_files"},
    {"_inputs"},
    {"_companions"},
    {"_soft"},
    {"_amat"},
    {"_speckles"},
    {"_sky"},
    {"_run"},
    {"_kernels"},
    {"_checks", "_version"},
)
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in ROOT.glob("*/__init__.py")))
def test_imports_go_one_way(folder):
    for file in (ROOT / folder).glob("*.py"):
        assert DEPTH[folder] <= DEPTH["_inputs"] or "vip_hci" not in file.read_text()
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                names = [node.module] if node.module else [alias.name for alias in node.names]
                assert all(DEPTH[name.split(".")[0]] >= DEPTH[folder] for name in names), file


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
