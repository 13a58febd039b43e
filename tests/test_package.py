import inspect
import subprocess
import sys

import vip_amat as va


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
