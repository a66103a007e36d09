"""Finding the file of a PDB or AlphaFold DB accession: in a local copy, in the cache, or online."""

import io
import json
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import atomic_path
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.io.content import BLOCK_SIZE, check_file_size
from lovoalign_dfo.structure.selection_syntax import is_accession
from lovoalign_dfo.version import __version__

CACHE_VARIABLE = "LOVOALIGN_CACHE"

_TIMEOUT = 30.0  # s of silence from the server
_RETRY_PAUSES = (1.0, 3.0)  # s
_MAX_RETRY_PAUSE = 60.0  # s that a server may ask for
_PROGRESS_INTERVAL = 3.0  # s
# AlphaFold DB answers 400 or 422 for an accession that it cannot look up.
_NOT_FOUND_STATUSES = (400, 404, 410, 422)
_FORBIDDEN = 403  # Object stores such as S3 answer so for an absent file.
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)

_UNIPROT = r"[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2}"
_ALPHAFOLD_ID = re.compile(
    rf"(?:AF-)?(?P<protein>(?:{_UNIPROT})(?:-\d{{1,3}})?|(?P<serial>\d{{16}}))"
    r"(?:-F(?P<fragment>\d{1,4}))?(?:-(?:MODEL_)?V(?P<version>\d{1,3}))?",
    re.ASCII,
)
_FILE_NAME = re.compile(r"(AF-[\w-]+)-model_v\d+\.cif", re.ASCII)
_ALPHAFOLD_SUFFIXES = (".cif.gz", ".cif", ".bcif.gz", ".bcif", ".pdb.gz", ".pdb")
_SERVED_SUFFIXES = (".cif", ".cif.gz", ".pdb", ".pdb.gz")
# A copy has no API, and may be too large to list, so versions are tried from here down.
_HIGHEST_VERSION = 12

_PDB_ID = re.compile(r"(?:pdb_0000)?([0-9][a-z0-9]{3})|pdb_[a-z0-9]{8}")
_PDB_SUFFIXES = (".cif.gz", ".cif", ".bcif.gz", ".bcif", ".pdb.gz", ".pdb", ".ent.gz", ".ent")
# The paths from each level at which people begin a copy, down to the two-character folders.
_DIVIDED_FOLDERS = (
    "",
    "mmCIF",
    "data/structures/divided/mmCIF",
    "data/entries",
    "pdb",
    "data/structures/divided/pdb",
)


class Download(NamedTuple):
    """A downloaded file and its address."""

    url: str
    data: bytes

    @property
    def name(self) -> str:
        """The file's name on the server."""
        return self.url.rpartition("/")[2]


class DownloadError(FormatError):
    """The network or the server failed, so nothing is known of the file."""


class _ForbiddenError(DownloadError):
    """The server refuses access, or hides that it has no such file."""


_Downloader = Callable[[str], Download | None]


def download(url: str) -> Download | None:
    """Download one file whole, or return None if the server has no such file.

    A transient failure is tried again, twice, before `DownloadError` is raised. A busy server may
    set the pause.
    """
    # Imported here, since they are slow to load and most runs fetch nothing.
    from http.client import HTTPException
    from urllib.error import HTTPError, URLError

    for pause in (*_RETRY_PAUSES, None):
        try:
            return Download(url, _get(url))
        except HTTPError as error:
            error.close()
            if error.code in _NOT_FOUND_STATUSES:
                return None
            cause = f"the server answers {error.code}"
            if error.code == _FORBIDDEN:
                raise _ForbiddenError(f"cannot download {url}: {cause}") from None
            is_transient = error.code in _BUSY_STATUSES
            if is_transient and (asked := _seconds_to_wait(error.headers["Retry-After"] or "")):
                cause += f" and asks to wait {asked:.0f} s"
                pause = None if pause is None or asked > _MAX_RETRY_PAUSE else max(pause, asked)
        except (OSError, HTTPException, ValueError) as error:
            reason = error.reason if isinstance(error, URLError) else error
            # A bad address or certificate is a ValueError.
            cause, is_transient = _describe(reason), not isinstance(reason, ValueError)
        if pause is None or not is_transient:
            break
        if pause > _PROGRESS_INTERVAL:
            print(f"lovoalign-dfo: downloading {url}: {cause}", file=sys.stderr, flush=True)
        time.sleep(pause)
    raise DownloadError(f"cannot download {url}: {cause}")


def _seconds_to_wait(retry_after: str) -> float:
    """Read a Retry-After header, in seconds or as a date, as seconds from now; 0 if invalid."""
    from email.utils import parsedate_to_datetime

    with suppress(ValueError, OverflowError):
        if retry_after.strip().isdecimal():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    return 0.0


def _first_download(get: _Downloader, root: str, paths: Iterable[str]) -> Download | None:
    """Download the first of these paths that a server has, or return None if it has none."""
    return next(filter(None, (get(f"{root}/{path}") for path in paths)), None)


def _get(url: str) -> bytes:
    """Request a URL once and return the body, refusing a redirect from HTTPS to plain HTTP."""
    from urllib import request

    headers = {"User-Agent": f"lovoalign-dfo/{__version__}"}
    with request.urlopen(request.Request(url, headers=headers), timeout=_TIMEOUT) as response:
        if url.startswith("https:") and not response.url.startswith("https:"):
            raise ValueError("it leads to an address without HTTPS")
        return _read_body(response, url)


def _read_body(response: Any, url: str) -> bytes:
    """Read an HTTP response to its end, within the size limit, showing progress if it is slow."""
    promised = response.length
    check_file_size(promised or 0)
    body, last_shown = io.BytesIO(), time.monotonic()
    while block := response.read1(BLOCK_SIZE):
        body.write(block)
        check_file_size(body.tell())
        if time.monotonic() - last_shown >= _PROGRESS_INTERVAL:
            total = f" of {promised / 2**20:.1f}" if promised else ""
            progress = f"downloading {url}: {body.tell() / 2**20:.1f}{total} MiB"
            print(f"lovoalign-dfo: {progress}", file=sys.stderr, flush=True)
            last_shown = time.monotonic()
    if promised is not None and body.tell() < promised:
        raise ConnectionError(f"it was cut after {body.tell():,} of {promised:,} bytes")
    return body.getvalue()


def _describe(reason: object) -> str:
    """Word the cause of a network failure in one short line."""
    text = str(getattr(reason, "strerror", None) or reason)
    return " ".join(text.split())[:120] or type(reason).__name__


class AlphaFoldEntry:
    """A model in AlphaFold DB, and where the archive and its copies keep it.

    A file's name holds a version, as in AF-P69905-F1-model_v6.cif, and old versions are withdrawn.
    So the current name is asked of the API (alphafold.ebi.ac.uk/api-docs).
    """

    bank = "AlphaFold DB"
    mirror_variable = "LOVOALIGN_AF_MIRROR"
    default_root = "https://alphafold.ebi.ac.uk"

    def __init__(self, text: str) -> None:
        if not (match := _ALPHAFOLD_ID.fullmatch(text.upper())):
            raise FormatError(
                "no such file, and no UniProt accession: write af:P69905, or af:P04637-2 for an "
                "isoform"
            )
        self._protein, fragment, self._version = match.group("protein", "fragment", "version")
        self._names_fragment = fragment is not None
        self._model = f"AF-{self._protein}" + ("" if match["serial"] else f"-F{fragment or 1}")
        self.id = self._protein + (f"-F{fragment}" if fragment else "")
        self.id += f"-v{self._version}" if self._version else ""

    def find(self, folder: Path) -> Path | None:
        """Return the latest file of this AlphaFold model in a local folder, or None."""
        paths = (folder / name for name in self._file_names(_ALPHAFOLD_SUFFIXES))
        found = next(filter(Path.is_file, paths), None)
        if found and "-F1-" in found.name and (folder / _second_fragment(found.name)).is_file():
            self._require_fragment()
        return found

    def download(self, root: str, get: _Downloader) -> Download | None:
        """Download this model from AlphaFold DB or a mirror, or return None if it is not there.

        Raise FormatError if the protein has only other models, or if a fragment must be named.
        """
        name = self._file_names((".cif",))[0] if self._version else self._current_name(root, get)
        found = get(f"{root}/files/{name}") if name else None
        if found or root == self.default_root:
            return found
        found = _first_download(get, root, self._file_names(_SERVED_SUFFIXES))
        if found and "-F1-" in found.url and get(_second_fragment(found.url)):
            self._require_fragment()
        return found

    def warn_if_other(self, file_name: str) -> None:
        """Warn if a file is of the protein's only model, which is not the one asked for."""
        if (found := _FILE_NAME.fullmatch(file_name)) and found[1] != self._model:
            message = f"af:{self.id}: has no model {self._model}, so used its only one, {found[1]}"
            warnings.warn(message, stacklevel=1)

    def api_url(self, root: str) -> str:
        """Return the address at which AlphaFold DB's API lists the models of this protein."""
        key = self._protein if "-F" in self._model else self._model
        return f"{root}/api/prediction/{key}"

    def _current_name(self, root: str, get: _Downloader) -> str | None:
        """Ask AlphaFold DB's API for the file name of this model's current version.

        The answer may list other isoforms first, and a mirror's may name other hosts.
        """
        if (answer := get(self.api_url(root))) is None:
            return None
        try:
            urls = [record.get("cifUrl") or "" for record in json.loads(answer.data)]
            listed = [_FILE_NAME.fullmatch(url.rpartition("/")[2]) for url in urls]
        except (ValueError, TypeError, AttributeError):
            raise FormatError(f"{answer.url} gives no list of models; try again later") from None
        names = {match[1]: match[0] for match in listed if match}
        if f"AF-{self._protein}-F2" in names:
            self._require_fragment()
        if self._model in names:
            return names[self._model]
        # An isoform's model has another sequence, so it stands in for nothing.
        if len(names) == 1 and re.fullmatch(_UNIPROT, self.id) and "-F" not in next(iter(names)):
            return next(iter(names.values()))
        if names:
            others = ", ".join(f"af:{model.removeprefix('AF-')}" for model in list(names)[:5])
            raise FormatError(f"{self.bank} has no model {self._model}, but it has {others}")
        return None

    def _file_names(self, suffixes: tuple[str, ...]) -> list[str]:
        """List the names that this AlphaFold model's file may have, highest version first."""
        versions = [self._version] if self._version else range(_HIGHEST_VERSION, 0, -1)
        return [f"{self._model}-model_v{each}{end}" for each, end in product(versions, suffixes)]

    def _require_fragment(self) -> None:
        """Raise FormatError unless the AlphaFold accession names a fragment, such as -F1.

        This is called for a protein that is modelled in several fragments.
        """
        if not self._names_fragment:
            raise FormatError(
                f"this protein is modelled in fragments; name one, as in af:{self._protein}-F1"
            )


def _second_fragment(name: str) -> str:
    return name.replace("-F1-model", "-F2-model")


class PdbEntry:
    """An entry of the Protein Data Bank, and where the archive and its copies keep it.

    The layouts are those of www.wwpdb.org/ftp/pdb-ftp-sites and, for extended ids, of
    /ftp/pdb-beta-ftp-sites.
    """

    bank = "the PDB"
    mirror_variable = "LOVOALIGN_PDB_MIRROR"
    default_root = "https://files.rcsb.org/download"

    def __init__(self, text: str) -> None:
        if not (match := _PDB_ID.fullmatch(text.lower())):
            raise FormatError(
                "no such file, and no PDB id: write pdb:1abc, pdb:1abc:A or pdb:pdb_00001abc"
            )
        self.id = match[1] or match[0]
        """The short form, where the entry has one."""
        self._extended = f"pdb_0000{self.id}" if match[1] else self.id
        self._division = self.id[-3:-1]

    def find(self, folder: Path) -> Path | None:
        """Return the file of this PDB entry in a local copy of the archive, or None."""
        stems = dict.fromkeys([self.id, self.id.upper(), f"pdb{self.id}", self._extended])
        places = [folder]
        for divided in _DIVIDED_FOLDERS:
            division = folder / divided / self._division
            places += [
                division,
                division / self._extended,
                division / self._extended / "structures",
            ]
        paths = (
            place / f"{stem}{suffix}"
            for place, suffix, stem in product(filter(Path.is_dir, places), _PDB_SUFFIXES, stems)
        )
        return next(filter(Path.is_file, paths), None)

    def download(self, root: str, get: _Downloader) -> Download | None:
        """Download this entry from the PDB or a mirror, or return None if it is not there."""
        return _first_download(get, root, self.paths_on(root))

    def paths_on(self, root: str) -> list[str]:
        """List the paths to try for this PDB entry on a server: several, for a mirror."""
        usual = f"{self.id}.cif.gz"
        if root == self.default_root:
            return [usual]
        return [
            usual,
            f"{self._division}/{usual}",
            f"{self._division}/{self._extended}/structures/{self._extended}.cif.gz",
            f"{self.id}.cif",
            f"{self._division}/pdb{self.id}.ent.gz",
            f"{self.id}.pdb.gz",
            f"{self.id}.pdb",
        ]


_Entry = PdbEntry | AlphaFoldEntry
_ENTRY_OF_PREFIX: dict[str, Callable[[str], _Entry]] = {"pdb": PdbEntry, "af": AlphaFoldEntry}


def fetch(accession: str, check: Callable[[bytes], object]) -> Path | bytes:
    """Return the path of an accession's stored file, or else download it and return the bytes.

    A download is cached only if `check` raises no `FormatError` for it.
    """
    entry, root, folder = _resolve(accession)
    found = _find_stored(entry, root, folder) or _download_entry(entry, root.rstrip("/"))
    if isinstance(entry, AlphaFoldEntry):
        entry.warn_if_other(found.name)
    if isinstance(found, Path):
        return found
    try:
        check(found.data)
    except FormatError as error:
        raise FormatError(f"{found.url} gives no whole structure: {error}") from None
    _store_in_cache(found, folder)
    return found.data


def file_behind(name: str) -> str:
    """Return the path of an accession's file in a local copy or the cache; otherwise `name`.

    Nothing is downloaded.
    """
    with suppress(FormatError):
        if is_accession(name) and (stored := _find_stored(*_resolve(name))):
            return str(stored)
    return name


def cache_folder() -> Path:
    """Return the folder for downloads: that of LOVOALIGN_CACHE, or the system's usual one."""
    if named := os.environ.get(CACHE_VARIABLE):
        return Path(os.path.expanduser(named))
    if sys.platform == "win32":
        caches = os.environ.get("LOCALAPPDATA") or "~/AppData/Local"
    elif sys.platform == "darwin":
        caches = "~/Library/Caches"
    else:
        caches = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(caches), "lovoalign-dfo")


def _resolve(accession: str) -> tuple[_Entry, str, Path]:
    """Parse an accession into (PDB or AlphaFold entry, archive's URL or folder, cache folder)."""
    prefix, _, text = accession.partition(":")
    entry = _ENTRY_OF_PREFIX[prefix.lower()](text)
    root = os.environ.get(entry.mirror_variable, "").strip() or entry.default_root
    return entry, root, cache_folder() / prefix.lower() / entry.id


def _find_stored(entry: _Entry, root: str, cached_in: Path) -> Path | None:
    """Return the path of a PDB or AlphaFold entry's file on disk, without downloading it.

    If `root` is a URL, the cache is searched, and a miss gives None. Otherwise `root` is a local
    copy of the archive, and a miss raises FormatError.
    """
    is_remote = root.lower().startswith(("https://", "http://"))
    return _find_in_cache(cached_in) if is_remote else _find_in_copy(entry, root)


def _find_in_copy(entry: _Entry, root: str) -> Path:
    """Return a PDB or AlphaFold entry's path in a local archive, or raise a `FormatError`."""
    folder = Path(os.path.expanduser(root))
    try:
        if not folder.is_dir():
            raise FormatError(f"{entry.mirror_variable} is no folder or https:// address: {root}")
        found = entry.find(folder)
    except OSError as error:
        raise FormatError(f"cannot read {root}: {error.strerror}") from None
    if found is None:
        raise FormatError(f"no such entry in {root}, which {entry.mirror_variable} names")
    return found


def _find_in_cache(folder: Path) -> Path | None:
    """Return the last file by name in an accession's cache folder, or None; skip hidden files."""
    with suppress(OSError):
        return max((path for path in folder.iterdir() if path.name[0] != "."), default=None)
    return None


def _download_entry(entry: _Entry, root: str) -> Download:
    """Download a PDB or AlphaFold entry, or raise a `FormatError` that says what to check."""
    refusals: list[DownloadError] = []

    def get(url: str) -> Download | None:
        try:
            return download(url)
        except _ForbiddenError as error:
            refusals.append(error)
            return None

    try:
        if (found := entry.download(root, get)) is None and refusals:
            raise DownloadError(f"{refusals[0]}, so it lacks the entry or refuses access")
    except DownloadError as error:
        advice = f"check the network, or set {entry.mirror_variable} to another copy"
        raise FormatError(f"{error}; {advice}") from None
    if found is None:
        mirror = f"{root}, which {entry.mirror_variable} names"
        raise FormatError(
            f"no such entry in {entry.bank if root == entry.default_root else mirror}"
        )
    return found


def _store_in_cache(found: Download, folder: Path) -> None:
    """Save a download in its cache folder, or warn if that cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(folder / found.name) as temporary:
            temporary.write_bytes(found.data)
    except (OSError, LovoAlignError):
        warnings.warn(
            f"downloads cannot be kept in {cache_folder()}; set {CACHE_VARIABLE} to another folder",
            stacklevel=1,
        )
