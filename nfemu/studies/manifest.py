"""`study.json`: what a study's folder holds, and whether two studies are the same."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from pydantic import BaseModel, ValidationError, field_validator

import nfemu
from nfemu.output.files import replacing
from nfemu.scenario import Scenario, load_scenario
from protocol.errors import InputError
from protocol.text import read_text

MANIFEST = "study.json"
STUDY_FORMAT = 1
FILE_KEYS = ("poses", "matrices")
"""The keys of [channel] that name a file."""


class Input(BaseModel):
    """A pose or channel file, known by its contents."""

    path: str
    sha256: str

    @classmethod
    def of(cls, path: str) -> "Input":
        """Read a file."""
        try:
            with Path(path).open("rb") as file:
                return cls(path=path, sha256=hashlib.file_digest(file, "sha256").hexdigest())
        except OSError as error:
            raise InputError(f"{path}: cannot read it: {error.strerror}") from None


def files_of(scenarios: Iterable[Scenario]) -> list[str]:
    """The paths that scenarios read, each once."""
    paths = (getattr(each.channel, key) for each in scenarios for key in FILE_KEYS)
    return list(dict.fromkeys(filter(None, paths)))


class Manifest(BaseModel):
    """All that fixes a study's numbers, and the files that it wrote."""

    format: Literal["nfemu-study"] = "nfemu-study"
    format_version: int = STUDY_FORMAT
    kind: str
    nfemu_version: str = nfemu.__version__
    seed: int
    scenario: dict[str, Any]
    settings: dict[str, Any]
    inputs: list[Input]
    files: list[str] = []

    @field_validator("files")
    @classmethod
    def _inside(cls, names: list[str]) -> list[str]:
        for name in names:
            path = PurePosixPath(name)
            if path.is_absolute() or ".." in path.parts or not path.parts or set(name) & set("\\:"):
                raise ValueError(f"{name!r} is not a file of the folder")
        return names

    @classmethod
    def read(cls, path: Path) -> "Manifest":
        """Raises `InputError` for a file that is not a manifest, or is too new."""
        try:
            data = json.loads(read_text(path))
        except (json.JSONDecodeError, RecursionError):
            data = None
        if not isinstance(data, dict) or data.get("format") != "nfemu-study":
            raise InputError(f"{path} is damaged, or is not nfemu's; choose another folder")
        if isinstance(version := data.get("format_version"), int) and version > STUDY_FORMAT:
            raise InputError(f"{path}: study format {version} needs a newer nfemu")
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{path} is damaged: {first['loc'][0]}: {first['msg']}") from None

    def write(self, path: Path) -> None:
        """Whole or not at all."""
        with replacing(path) as draft:
            draft.write_text(json.dumps(self.model_dump(), indent=2) + "\n", encoding="utf-8")

    def difference(self, new: "Manifest") -> str | None:
        """The first way in which `new` is another study, in words. Files may have moved."""
        if self.kind != new.kind:
            return f"it is from `nfemu {self.kind}`"
        there, here = self._keys(), new._keys()
        for key in there | here:
            if there.get(key) != here.get(key):
                return f"{key} was {_shown(there.get(key))}, and is now {_shown(here.get(key))}"
        if [each.sha256 for each in self.inputs] != [each.sha256 for each in new.inputs]:
            changed = [each.path for each in new.inputs if each not in self.inputs]
            return f"{next(iter(changed), 'a file')} is not what it was"
        return None

    def _keys(self) -> dict[str, Any]:
        """By dotted key. A default that is spelled out makes no difference."""
        scenario = load_scenario(self.scenario)
        data = scenario.model_dump(mode="json", exclude_none=True)
        data["ues"] = scenario.to_dict().get("ues") or None
        for key in data["channel"].keys() & FILE_KEYS:
            data["channel"][key] = "a file"
        return dict(_dotted(data)) | self.settings


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
