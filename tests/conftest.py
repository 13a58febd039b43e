import os
from pathlib import Path

os.environ["MPLBACKEND"] = "Agg"
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # tests run in parallel
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from astropy.io import fits  # noqa: E402
from hypothesis import settings  # noqa: E402
from scenes import FLUX, PLANET, inject, simulate  # noqa: E402

import vip_amat as va  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    if not os.environ.get("VIP_AMAT_DATA"):
        pytest.skip("needs the beta Pic data: set VIP_AMAT_DATA (see docs/architecture.md)")
    return Path(os.environ["VIP_AMAT_DATA"])


@pytest.fixture(scope="session")
def shared_file(data_folder):
    def find(name):
        if not (data_folder / name).exists():
            pytest.skip(f"needs {name} in VIP_AMAT_DATA")
        return data_folder / name

    return find


@pytest.fixture(scope="session")
def betapic(data_folder):
    return va.load_betapic()


@pytest.fixture(scope="session")
def betapic_free(betapic):
    return inject(betapic, [(r, theta, -flux) for r, theta, flux in betapic.planets])


@pytest.fixture(scope="session")
def empty():
    """A small simulated sequence without planets."""
    return simulate()


@pytest.fixture(scope="session")
def small(empty):
    """The same with one bright planet, centred on pixel XY."""
    return inject(empty, [(*PLANET, FLUX)])


@pytest.fixture(scope="session")
def files(small, tmp_path_factory):
    """The small sequence on disk, as the arguments of a command."""
    folder = tmp_path_factory.mktemp("files")
    for name, array in (("cube", small.cube), ("pa", small.angle_list), ("psf", 3e4 * small.psfn)):
        fits.writeto(folder / f"{name}.fits", array)
    return [f"{folder}/cube.fits", "--angles", f"{folder}/pa.fits", "--psf", f"{folder}/psf.fits"]
