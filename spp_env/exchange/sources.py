"""From a path given with --obstacles to layers of shapes, through folders and archives."""

import functools
import gzip
import itertools
import json
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from spp_env.exchange import citygml, dxf, formats, geojson, gis, osm
from spp_env.exchange.cells import plain_text
from spp_env.exchange.filters import choose_layers
from spp_env.exchange.formats import Format, NotRead
from spp_env.exchange.omissions import check_one_system, check_whole
from spp_env.exchange.periods import Calendar
from spp_env.exchange.report import ImportReport, listed
from spp_env.exchange.shapes import Layer
from spp_env.feedback import limits
from spp_env.feedback.errors import InputError
from spp_env.storage.paths import PathLike

_DEPTH = 3  # archives inside archives
_MEMBERS = 10_000  # files in one folder or archive
_UNPACKING_ERRORS = (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile, zlib.error)
# Indexes, styles, icons and papers that travel with maps, and hold no shapes.
_NO_SHAPES = re.compile(
    r"(.*/)?(__MACOSX/.*|\._[^/]*|\.DS_Store|(readme|licen[cs]e|copyright)(\.txt|\.md)?)"
    r"|.*\.(sbn|sbx|qix|qpj|qml|qmd|sld|lyr|shp\.xml|gfs|xsd|csvt|png|jpe?g|gif|gpkg-(wal|shm))",
    re.IGNORECASE,
)


class _Entry(NamedTuple):
    """A layer that has been found, and not yet read."""

    name: str
    read: Callable[[], list[Layer]]
    dataset: gis.Dataset | None = None


class _Finder:
    """Finds the layers under one path."""

    def __init__(self, gdal: gis.Gdal, calendar: Calendar | None, report: ImportReport) -> None:
        self._gdal, self._calendar, self._report = gdal, calendar, report
        self._room = limits.UNPACKED_BYTES

    def entries(self, path: Path, source: str, depth: int = 0) -> list[_Entry]:
        match kind := formats.recognise(path, source):
            case formats.JSON:
                return self._json(path, source)
            case formats.FOLDER:
                return self._folder(path, source, depth)
            case formats.ZIP | formats.GZIP:
                return self._archive(path, source, kind, depth)
            case formats.CITYGML:
                return self._citygml(gis.recoded(path, self._gdal.scratch(), source), source)
            case formats.OSM_XML:
                path = gis.recoded(path, self._gdal.scratch(), source)
                path = osm.in_order(path, self._gdal.scratch(), source, self._report)
        return self._dataset(path, source, kind)

    def _archive(self, path: Path, source: str, kind: Format, depth: int) -> list[_Entry]:
        if depth == _DEPTH:
            raise InputError(f"{source} is an archive inside {_DEPTH} others. Unpack it first.")
        folder = self._gdal.scratch()
        try:
            if kind is formats.GZIP:
                self._gunzip(path, folder / path.stem, source)
            else:
                self._unzip(path, folder, source)
        except InputError:
            raise
        except _UNPACKING_ERRORS as error:
            raise InputError(f"Cannot unpack {source}, {kind.name}: {error}.") from None
        if kind is formats.GZIP:
            return self.entries(folder / path.stem, source, depth + 1)
        return self._folder(folder, source, depth + 1)

    def _take_room(self, size: int, source: str) -> None:
        self._room -= size
        if self._room < 0:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.UNPACKED_BYTES >> 30} GB."
            )

    def _gunzip(self, path: Path, to: Path, source: str) -> None:
        with gzip.open(path) as packed, open(to, "wb") as out:
            while block := packed.read(2**20):
                self._take_room(len(block), source)
                out.write(block)

    def _unzip(self, path: Path, folder: Path, source: str) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _check_members(len(members), source)
            self._take_room(sum(member.file_size for member in members), source)
            if len({archive.extract(member, folder) for member in members}) < len(members):
                raise InputError(f"{source} holds two files of one name. Pack it again.")

    def _folder(self, folder: Path, source: str, depth: int) -> list[_Entry]:
        if (folder / "gdb").is_file() and any(folder.glob("*.gdbtable")):
            return self._dataset(folder, source, formats.GEODATABASE)
        names = {}
        for path in _files(folder):
            names[path] = plain_text(path.relative_to(folder).as_posix())
            _check_members(len(names), source)
        parts = {
            (path.parent, f"{path.stem}{ending}".lower())
            for path in names
            for ending in formats.companions(path)
        }
        entries, unread = [], []
        for path, name in names.items():
            if (path.parent, path.name.lower()) in parts or _NO_SHAPES.fullmatch(name):
                continue
            try:
                entries += self.entries(path, f"{source}/{name}", depth)
            except NotRead as error:
                unread.append((name, str(error)))
        if not entries:
            raise NotRead(f"{source} holds no map. {unread[0][1] if unread else ''}".strip())
        if unread:
            self._report.warn(
                f"files in {source} that were not read, and may hold obstacles: "
                f"{listed(repr(name) for name, _ in unread)}. Give one with --obstacles to see why."
            )
        return entries

    def _json(self, path: Path, source: str) -> list[_Entry]:
        documents = geojson.parse_documents(formats.text_of(path, source), source)
        for document in documents:
            geojson.check_complete(document, source, self._calendar, self._report)
        if dialect := next(filter(None, map(formats.json_dialect, documents)), None):
            formats.accepted(dialect, source)
            entries = []
            for document in documents:  # GDAL would read the first alone, and only from UTF-8
                check_one_system(set(formats.json_systems(document)), source)
                copy = self._gdal.scratch() / f"{path.stem}.json"
                copy.write_text(json.dumps(document), encoding="ascii")
                entries += self._dataset(copy, source, dialect)
            return entries
        if not all(map(geojson.is_geojson, documents)):
            raise NotRead(
                f"{source} is JSON but not GeoJSON: it has no FeatureCollection, Feature, geometry "
                "or list of drone zones. Export it as GeoJSON."
            )
        read = functools.partial(geojson.read_layers, documents, source, self._report)
        return [_Entry(path.stem, read)]

    def _citygml(self, path: Path, source: str) -> list[_Entry]:
        layers, entries = citygml.read(path, source, self._report), []
        if not layers:
            raise NotRead(f"{source} is CityGML with no buildings or other objects.")
        for name, features in layers.items():
            label = source + f" (layer {name!r})" * (len(layers) > 1)
            read = functools.partial(geojson.read_layers, features, label, self._report)
            entries.append(_Entry(name, read))
        return entries

    def _dataset(self, path: Path, source: str, kind: Format) -> list[_Entry]:
        dataset = self._gdal.open(path, source, kind)
        if not dataset.layers:  # GDAL may have passed over all of it
            check_whole(dataset, self._gdal, self._report)
        return [
            _Entry(name, functools.partial(self._gdal.read, dataset, index), dataset)
            for index, name in dataset.layers.items()
        ]


def _check_members(count: int, source: str) -> None:
    if count > _MEMBERS:
        raise InputError(f"{source} holds more than {_MEMBERS:,} files. Name the maps among them.")


def _files(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The files under a folder, in order. A File Geodatabase counts as one."""
    for path in sorted(folder.iterdir()):
        if not path.is_dir() or path.suffix.lower() == ".gdb":
            yield path
        elif path.resolve() not in above and path.name != ".git":
            yield from _files(path, (*above, folder.resolve()))


def read_sources(
    paths: Sequence[PathLike],
    wanted: Sequence[str],
    calendar: Calendar | None,
    report: ImportReport,
) -> list[list[Layer]]:
    """The layers of each path: those named in `wanted`, if it has any of them."""
    with gis.Gdal(report) as gdal:
        try:
            found = [
                _Finder(gdal, calendar, report).entries(Path(path), str(path)) for path in paths
            ]
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
        names = [entry.name for entries in found for entry in entries]
        for name in wanted:
            if name.casefold() not in map(str.casefold, names):
                raise InputError(
                    f"There is no layer {name[:80]!r}. The layers are: "
                    f"{listed(map(repr, names), 40) or 'none'}."
                )
        return [
            _read(entries, wanted, str(path), gdal, report)
            for path, entries in zip(paths, found, strict=True)
        ]


def _read(
    entries: list[_Entry], wanted: Sequence[str], source: str, gdal: gis.Gdal, report: ImportReport
) -> list[Layer]:
    chosen = choose_layers([entry.name for entry in entries], wanted, source, report)
    layers: list[Layer] = []
    for dataset, own in itertools.groupby(itertools.compress(entries, chosen), lambda e: e.dataset):
        named = [(entry.name, layer) for entry in own for layer in entry.read()]
        read = [layer for _, layer in named]
        if dataset:
            check_whole(dataset, gdal, report)
            if dataset.format is formats.DXF:
                read = dxf.completed(dataset.path, dataset.source, read, report)
            elif dataset.format in (formats.OSM_XML, formats.OSM_PBF):
                read = osm.as_one_layer(named, dataset.source)
        layers += read
    return layers
