"""GeoPackage, Shapefile, KML and the other formats that GDAL reads, through pyogrio.

GDAL picks a driver by a file's content, and many drivers fetch what a file refers to. Its settings
belong to the process, so it runs in one of its own, with no such driver and no way to the network.
A crash on a damaged file then becomes a message, too.
"""

import codecs
import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import pyproj

from spp_env.exchange import geojson, projection
from spp_env.exchange.cells import plain_text
from spp_env.exchange.formats import Format, NotRead, text_of
from spp_env.exchange.report import ImportReport, listed
from spp_env.exchange.shapes import UNSTATED, Layer
from spp_env.feedback.errors import InputError

# The drivers that read shapes from the file itself.
_DRIVERS = {"GPKG", "SQLite", "ESRI Shapefile", "OpenFileGDB", "FlatGeobuf", "MapInfo File", "CSV"}
_DRIVERS |= {"LIBKML", "KML", "GML", "GPX", "GeoRSS", "JML", "MapML", "OSM", "DXF"}
_DRIVERS |= {"ESRIJSON", "TopoJSON", "JSONFG", "Parquet", "Arrow", "OGR_GMT", "S57", "SXF", "VFK"}
_DRIVERS |= {"LVBAG", "AVCE00"}
_SETTINGS = {
    # curl refuses a proxy of an unknown scheme before it opens a socket or looks up a name.
    "GDAL_HTTP_PROXY": "offline://offline",
    "GDAL_HTTPS_PROXY": "offline://offline",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "PROJ_NETWORK": "OFF",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
    "OSM_USE_CUSTOM_INDEXING": "NO",  # which refuses an editor's negative ids, and unsorted ones
    "MITAB_SET_TOWGS84_ON_KNOWN_DATUM": "YES",  # PROJ does not know all of MapInfo's names
    "OGR_ARC_STEPSIZE": "0.5",  # degrees: a chord is within 1 cm of an arc of radius 1 km
}
_USERS_SETTINGS = re.compile(
    r"(?!GDAL_DATA)(GDAL|OGR|CPL|GML|LIBKML|OSM|DXF|SHAPE|MITAB)_|NO_PROXY", re.I
)
_HARMLESS = re.compile(
    r"Measured \(M\) geometry|Non closed ring|winding order|non conformant file extension"
    r"|Assuming ESRI:\d+ was meant|non-deprecated replacement"
)
_GDALS_SOURCE = re.compile(r"\S+\.cpp, \d+: | in \S+\.cpp at line \d+")
_XML_ENCODING = re.compile(r"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
# What GeoPackage writes where there is no system.
_PLACEHOLDER_CRS = re.compile(r'\w+\["Undefined (geographic |Cartesian )?SRS"', re.I)


class Dataset(NamedTuple):
    path: Path  # where GDAL finds it
    source: str  # what the user calls it
    format: Format
    layers: dict[int, str]  # the names of the layers that may have shapes, by GDAL's number
    tallies: dict[int, dict[str, int]]  # the records and shapes in each that has been read


def _link(path: Path, to: Path) -> None:
    try:
        to.symlink_to(path.resolve())
    except OSError:
        (shutil.copytree if path.is_dir() else shutil.copyfile)(path, to)


def recoded(path: Path, folder: Path, source: str) -> Path:
    """The file, or a copy in `folder` if it is text in an encoding that GDAL may not know."""
    if path.is_dir():
        return path
    with open(path, "rb") as file:
        head = file.read(200)
    declared = _XML_ENCODING.match(head.decode("latin-1"))
    encoding = declared[1] if declared else "utf-8"
    if encoding.lower() == "utf-8" and not head.startswith(_UTF16_MARKS):
        return path
    text = re.sub(r"\A\s*<\?xml.*?\?>\s*", "", text_of(path, source, encoding))
    (copy := folder / path.name).write_text(text, encoding="utf-8")
    return copy


def _system(definition: str | None, kind: Format) -> tuple[str, float | None]:
    """A layer's system on the Earth; or, if it has only a site's own axes, their unit in metres."""
    if not definition or _PLACEHOLDER_CRS.match(definition):
        return UNSTATED, None
    with contextlib.suppress(pyproj.exceptions.CRSError):  # it is refused later, or overridden
        crs = pyproj.CRS(definition)
        if crs.is_engineering:
            return UNSTATED, crs.axis_info[0].unit_conversion_factor or None
        # MapInfo's shifts are coarse, so they serve only where PROJ has none of its own.
        bare = crs.source_crs if crs.is_bound and kind.suffix in (".tab", ".mif") else None
        if bare and projection.has_shift(bare):
            return bare.to_wkt(), None
    return definition, None


class Gdal(contextlib.ExitStack):
    """Starts GDAL's process when it is first needed, and ends it on leaving the `with` block."""

    def __init__(self, report: ImportReport) -> None:
        super().__init__()
        self._report = report
        self._process: subprocess.Popen[str] | None = None

    def scratch(self) -> Path:
        """An empty folder that lasts as long as this does."""
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="spp-")))

    def _start(self, source: str, kind: Format) -> subprocess.Popen[str]:
        try:
            import pyogrio
        except ImportError:
            raise InputError(
                f"{source} is {kind.name}. Reading anything but GeoJSON and drone zones needs the "
                "gis extra: pip install 'spp-env[gis]'."
            ) from None
        environment = {k: v for k, v in os.environ.items() if not _USERS_SETTINGS.match(k)}
        environment |= _SETTINGS | {"GDAL_SKIP": ",".join({*pyogrio.list_drivers()} - _DRIVERS)}
        process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("gdal_process.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            text=True,
        )
        self.callback(process.communicate)  # closes its pipes, even broken ones, and waits for it
        self.callback(process.kill)
        return process

    def _ask(self, dataset: Dataset, **request: Any) -> dict[str, Any]:
        path, source, kind, *_ = dataset
        self._process = process = self._process or self._start(source, kind)
        assert process.stdin and process.stdout
        request |= {"path": str(path), "options": dict(kind.options)}
        with contextlib.suppress(OSError):  # the process has ended, as the next line finds
            print(json.dumps(request), file=process.stdin, flush=True)
        if not (line := process.stdout.readline()).endswith("\n"):
            raise InputError(f"GDAL crashed on {source}, which may be damaged. Export it again.")
        answer = json.loads(line)

        def reworded(message: str) -> str:
            message = _GDALS_SOURCE.sub("", message.replace(str(path), source))
            return plain_text(message)[:300].rstrip(".")

        if "not recognized as" in answer.get("error", ""):
            raise NotRead(
                f"{source} is {kind.name}, which GDAL cannot read: it is damaged, or of a "
                "format that is not supported. Export it as GeoPackage or GeoJSON."
            )
        if "error" in answer:
            raise InputError(
                f"Cannot read {source}, {kind.name}: {reworded(answer['error'])}. Export it again, "
                "as GeoPackage or GeoJSON."
            )
        if said := [reworded(text) for text in answer["warnings"] if not _HARMLESS.search(text)]:
            self._report.warn(f"{source} may not have been read whole: {listed(said, 3)}.")
        return answer

    def open(self, path: Path, source: str, kind: Format) -> Dataset:
        # Under a plain name, because pyogrio takes ! and ? in a path for the syntax of a URL. And
        # apart from its neighbours, because GDAL would trust a stale schema there, or write one.
        folder = self.scratch()
        staged = folder / f"data{kind.suffix}"
        _link(recoded(path, self.scratch(), source), staged)
        companions: dict[str, Path] = {}
        for other in path.parent.iterdir() if kind.companions else ():
            ending = other.suffix.lower()
            if ending in kind.companions and other.stem.lower() == path.stem.lower():
                companions[ending] = (
                    other if other.stem == path.stem else companions.get(ending, other)
                )
        if kind.suffix == ".shp" and ".shx" not in companions:
            raise InputError(f"{source} needs the .shx file that came with it, in the same folder.")
        for ending, other in companions.items():
            _link(other, folder / f"data{ending}")
        dataset = Dataset(staged, source, kind, {}, {})
        tables = []
        for index, (name, geometry) in enumerate(self._ask(dataset)["layers"]):
            name = path.stem if name == "data" else plain_text(name)
            if geometry:
                dataset.layers[index] = name
            else:
                tables.append(repr(name))
        if tables and not dataset.layers:
            hint = " Shapes must be WKT, in a column that the first line calls WKT or geometry."
            hint *= bool(kind.options)
            raise NotRead(f"{source} is {kind.name} with no column of shapes.{hint}")
        if tables:
            self._report.note(f"tables of {source} with no shapes ignored: {listed(tables)}")
        return dataset

    def read(self, dataset: Dataset, index: int) -> list[Layer]:
        _, source, kind, names, tallies = dataset
        source += f" (layer {names[index]!r})" if len(names) > 1 else ""
        answer = self._ask(dataset, index=index, most=geojson.POSITIONS)
        if answer.get("too_large"):
            raise geojson.too_many_positions(source)
        tallies[index] = answer["tally"]
        answer["crs"], unit = _system(answer["crs"], kind)
        layers = geojson.read_layers([answer], source, self._report, kind.drawn)
        return [layer._replace(unit=unit) for layer in layers]

    def tally(self, dataset: Dataset) -> Counter[str]:
        """The records, points, lines and polygons that GDAL finds, in the layers left out too."""
        total = Counter[str]()
        for at in dataset.layers:
            total.update(
                dataset.tallies.get(at) or self._ask(dataset, index=at, most=None)["tally"]
            )
        return total
