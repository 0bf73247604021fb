"""Files that GeoPandas reads: GeoPackage, shapefile, GeoJSON, GeoParquet and the rest."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from xsphere.checks import listing, require_choice
from xsphere.errors import InputError, warn
from xsphere.io.locating import points
from xsphere.io.missing import MissingCodes

_SUFFIXES = (".shp", ".dbf", ".gpkg", ".sqlite", ".fgb", ".geojson", ".mif", ".gmt", ".dxf", ".ods")
_SIGNATURE = re.compile(
    rb"PK\x03\x04|SQLite format|PAR1|ARROW1|!table|(\xef\xbb\xbf)?\s*(\{\s*\"|<\??[a-z]+[\s:])"
)


def is_feature_file(path: Path, content: bytes) -> bool:
    return path.suffix.lower() in _SUFFIXES or bool(_SIGNATURE.match(content))


def read_features(path: Path, layer: str | None, encoding: str | None) -> pd.DataFrame:
    """The layer named, or else the only one. It need not have geometry."""
    try:
        if reader := {".parquet": gpd.read_parquet, ".feather": gpd.read_feather}.get(path.suffix.lower()):
            return reader(path)
        layers = gpd.list_layers(path)["name"].tolist()
        if layer is not None:
            require_choice("sheet", layer, layers)
        elif len(layers) > 1:
            raise InputError(f"{path.name} has the layers {listing(layers)}. Choose one with sheet=.")
        return gpd.read_file(path, layer=layer, encoding=encoding)
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, ImportError, LookupError) as error:
        raise InputError(
            f"GeoPandas cannot read {path.name}: {error} Expected a text table, a spreadsheet or a GIS file."
        ) from error


def located_features(features: gpd.GeoDataFrame, missing: MissingCodes) -> gpd.GeoDataFrame:
    """The features in EPSG:4326, with empty geometry where a point has no place."""
    if features.crs is None:
        warn("The file has no CRS, so its coordinates were read as degrees of longitude and latitude.")
        features = features.set_crs(4326)
    try:
        geometry = features.geometry.to_crs(4326).to_numpy().copy()
    except RuntimeError as error:
        raise InputError(
            f"{features.crs.name!r} cannot be converted to EPSG:4326. Use geopandas.read_file()."
        ) from error
    geometry[shapely.is_missing(geometry)] = shapely.Point()
    rows = np.flatnonzero(shapely.get_type_id(geometry) == shapely.GeometryType.POINT)
    given = gpd.GeoSeries(geometry[rows], index=rows + 1)
    geometry[rows[points(given.x, given.y, missing).is_empty]] = shapely.Point()
    return features.set_geometry(gpd.array.from_shapely(geometry, crs=4326), crs=4326)


def as_cells(table: pd.DataFrame) -> pd.DataFrame:
    """A layer as the strings of a text file with one header line."""
    cells = pd.DataFrame(table.select_dtypes(exclude="geometry")).astype(object)
    cells = cells.where(cells.notna(), "").map(lambda cell: str(cell).strip()).astype(object)
    return cells.rename(columns=str.strip).set_axis(range(2, len(cells) + 2))
