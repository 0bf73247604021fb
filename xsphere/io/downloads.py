"""The files behind the data sets: where each comes from, and how it gets here."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from xsphere.core.checks import require_choice
from xsphere.errors import InputError


@dataclass(frozen=True)
class Source:
    """A file at a pinned address. `stand_in` names a local file with the same data in another format."""

    url: str
    sha256: str
    credit: str
    stand_in: str | None = None


_GITHUB = "https://raw.githubusercontent.com"
_WMO = (
    f"{_GITHUB}/wmo-im/WMO-climatological-normals-CLINO/59660ef6e3d8d6ff8aa1b7afd88fc3a53fbf3fc5"
    "/data/data-composite-primary-parameters"
)
_WINDSPHARM = (
    f"{_GITHUB}/ajdawson/windspharm/b3e707125707f2da6b3e0ff26215f1940cb7e6ad/windspharm/examples/example_data"
)
_FERRET = f"{_GITHUB}/NOAA-PMEL/FerretDatasets/32a063b95c4d688f373449992e56d46e460ffdd3/data"

_WMO_CREDIT = "WMO Climatological Standard Normals 1991-2020: WMO members and NOAA NCEI (accession 0253808)"
_NCEP_CREDIT = "NCEP/NCAR Reanalysis, from the example data of Andrew Dawson's windspharm"
_ETOPO_CREDIT = "ETOPO relief: NOAA, from the Ferret data sets of NOAA PMEL"

SOURCES = {
    "wmo_normals_9120_TAVG.csv": Source(
        f"{_WMO}/wmo_normals_9120_TAVG.csv",
        "3823c95520ee55a04bff521ff2ab61907e1be2a29b622eff3c7118dee91d8e33",
        _WMO_CREDIT,
    ),
    "wmo_normals_9120_PRCP.csv": Source(
        f"{_WMO}/wmo_normals_9120_PRCP.csv",
        "1e66419ba52ba357813820aee53c3d46427ecbd04b32de94a0f2c7629e56106c",
        _WMO_CREDIT,
    ),
    "ncep_uwnd_200hPa_mean.nc": Source(
        f"{_WINDSPHARM}/uwnd_mean.nc",
        "f44e5d28748d428c614e96c681d7b412ece20ccf2e611a0ea4be7722e9a81bad",
        _NCEP_CREDIT,
    ),
    "ncep_vwnd_200hPa_mean.nc": Source(
        f"{_WINDSPHARM}/vwnd_mean.nc",
        "b4ff6b6f13a39df4e6c08a351904cc074967c44b95922e305b0140fb4bcec8a7",
        _NCEP_CREDIT,
    ),
    "etopo20.cdf": Source(
        f"{_FERRET}/etopo20.cdf",
        "ba27cb2fa5f2f2b2c76e5a576f0a291fd11ebb3da99ed9b466150c0a064a1db4",
        _ETOPO_CREDIT,
    ),
    "etopo60.cdf": Source(
        f"{_FERRET}/etopo60.cdf",
        "36b4cb72a01cf4c6dc155e52dca6c4ff148aea5958d056d3136fe2789646c4ad",
        _ETOPO_CREDIT,
    ),
    "ne_110m_land.zip": Source(
        "https://naciscdn.org/naturalearth/110m/physical/ne_110m_land.zip",
        "1926c621afd6ac67c3f36639bb1236134a48d82226dc675d3e3df53d02d2a3de",
        "Made with Natural Earth",
        stand_in="ne_110m_land.geojson",
    ),
}


def fetch(name: str) -> Path:
    """The path of a data set's raw file: in XSPHERE_DATA_DIR, else in the cache, else downloaded to it.

    Parameters
    ----------
    name
        The file's name. The error for an unknown name lists them all.

    Returns
    -------
    The path of the file.

    Examples
    --------
    ::

        fetch("wmo_normals_9120_TAVG.csv").name  # 'wmo_normals_9120_TAVG.csv'
    """
    source = SOURCES[require_choice("name", name, SOURCES)]
    return local_copy(name, source) or _download(name, source)


def local_copy(name: str, source: Source) -> Path | None:
    if not (setting := os.environ.get("XSPHERE_DATA_DIR")):
        return None
    folder = Path(setting).expanduser()
    if (path := folder / name).is_file():
        found = hashlib.sha256(path.read_bytes()).hexdigest()
        if found != source.sha256:
            raise InputError(
                f"{path} has the SHA-256 checksum {found}, not {source.sha256}. "
                f"Delete it, or replace it with {source.url}"
            )
        return path
    if source.stand_in and (folder / source.stand_in).is_file():
        return folder / source.stand_in
    return None


def _download(name: str, source: Source) -> Path:
    import pooch  # Slow to import, and most sessions download nothing.

    by_hand = f"Download {source.url} and save it as {name} in a folder that XSPHERE_DATA_DIR names."
    try:
        return Path(pooch.retrieve(source.url, f"sha256:{source.sha256}", name, pooch.os_cache("xsphere")))
    except OSError as error:  # The errors of requests are among these.
        raise InputError(f"Could not download {name} ({type(error).__name__}). {by_hand}") from error
    except ValueError as error:
        raise InputError(
            f"The download of {name} lacks the SHA-256 checksum {source.sha256}, and was discarded. {by_hand}"
        ) from error
