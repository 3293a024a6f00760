"""A recipe: everything about a training run but its data and seed. docs/recipes.md has each key."""

import difflib
import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from clonedrive_core.plumbing.errors import UserError
from clonedrive_core.plumbing.files import read_text
from clonedrive_core.recording.camera import SIDE_CAMERA_OFFSET_M, Window
from clonedrive_core.recording.frames import HEIGHT_PX, WIDTH_PX

BUILT_IN_FOLDER = Path(__file__).with_name("recipes")
FORMAT_VERSION = 3

Share = Annotated[float, Field(ge=0, lt=1)]
Amount = Annotated[float, Field(ge=0, le=100)]
Size = Annotated[int, Field(ge=1, le=8192)]
Count = Annotated[int, Field(ge=1, le=100_000_000)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Input(_Table):
    crop_top: Annotated[int, Field(ge=0)] = 0
    crop_bottom: Annotated[int, Field(ge=0)] = 0
    height: Annotated[int, Field(ge=1, le=2 * HEIGHT_PX)] | None = None
    width: Annotated[int, Field(ge=1, le=2 * WIDTH_PX)] = WIDTH_PX
    scale: Literal["unit", "signed", "centered", "imagenet"] = "signed"
    standardise: bool = False
    color: Literal["rgb", "yuv"] | None = None
    """None is RGB too, and stays out of the recipe's text, as it was in earlier releases."""

    @model_validator(mode="after")
    def _leaves_rows(self) -> Self:
        if self.crop_top + self.crop_bottom >= HEIGHT_PX:
            raise ValueError(f"the crop leaves none of the frame's {HEIGHT_PX} rows")
        return self

    @property
    def window(self) -> Window:
        bottom = HEIGHT_PX - self.crop_bottom
        return Window(self.crop_top, bottom, self.height or bottom - self.crop_top, self.width)

    def __str__(self) -> str:
        window = self.window
        words = (
            f"rows {window.top} to {window.bottom} of the frame, resized to"
            f" {window.height}x{window.width}, in {(self.color or 'rgb').upper()},"
            f" with the scale `{self.scale}`"
        )
        return f"{words}, and standardised" if self.standardise else words


class Conv(_Table):
    type: Literal["conv"]
    filters: Size
    kernel: Size
    stride: Size = 1
    padding: Literal["none", "same", "even"] = "none"


class Pool(_Table):
    type: Literal["pool"]
    size: Size = 2


class Dense(_Table):
    type: Literal["dense"]
    units: Size


class Dropout(_Table):
    type: Literal["dropout", "gaussian-dropout"]
    rate: Share


class Noise(_Table):
    type: Literal["noise"]
    deviation: Amount


class ResNet(_Table):
    type: Literal["resnet18"]
    weights: str = "timm/resnet18.a1_in1k"
    frozen_stages: Annotated[int, Field(ge=0, le=4)] = 2


Layer = Annotated[Conv | Pool | Dense | Dropout | Noise | ResNet, Field(discriminator="type")]


class Architecture(_Table):
    """A recipe's `[network]` table."""

    layers: list[Layer]
    activation: Literal["relu", "elu", "prelu", "none"] = "relu"
    initialiser: Literal["glorot-uniform", "glorot-normal", "torch"] = "glorot-uniform"
    batch_norm: bool = False


class Data(_Table):
    side_cameras: bool = False
    side_camera_steering: Share | None = None
    mirror: Literal["none", "center", "all"] = "none"
    smoothing_frames: Size = 1
    rows_count_equally: bool = False
    balance: bool = False
    max_straight_share: Annotated[float, Field(gt=0, le=1)] = 1.0
    recovery_steering: Share = 0.5
    rare_weight: Annotated[float, Field(gt=0, le=100)] = 3.0


class Augment(_Table):
    shift_m: Amount = 0.0
    turn_rad: Share = 0.0
    steering_per_m: Amount = 0.1
    steering_per_rad: Amount = 1.2
    decoy_share: Share = 0.0
    pitch_px: Amount = 0.0
    brightness: Share = 0.0
    colour: Share = 0.0
    shadow_share: Share = 0.0
    blur_share: Share = 0.0


class Training(_Table):
    epochs: Count = 10
    samples_per_epoch: Count | None = None
    batch_size: Annotated[int, Field(ge=2, le=8192)] = 64
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 1e-3
    optimiser: Literal["adam", "muon"] = "adam"
    pair_weight: Amount = 0.0
    schedule: Literal["constant", "cosine"] = "constant"
    l2: Share = 0.0
    validation_share: Annotated[float, Field(gt=0, le=0.5)] = 0.2
    validation_samples: Count | None = None
    test_share: Annotated[float, Field(ge=0, le=0.25)] = 0.0
    patience: Count | None = None
    head_start_epochs: Annotated[int, Field(ge=0, le=1000)] = 0


class Recipe(_Table):
    format_version: Literal[1, 2, 3] = 1
    description: str = ""
    input: Input = Input()
    network: Architecture
    data: Data = Data()
    augment: Augment = Augment()
    training: Training = Training()
    search: dict[str, tuple[int | float, int | float]] = {}

    @property
    def side_camera_steering(self) -> float:
        if self.data.side_camera_steering is not None:
            return self.data.side_camera_steering
        return self.augment.steering_per_m * SIDE_CAMERA_OFFSET_M

    def as_toml(self, without: set[str] | None = None) -> str:
        return tomli_w.dumps(self.model_dump(exclude_none=True, exclude=without))

    @property
    def identity(self) -> str:
        """All that shapes a run. A key that a later release adds does not change it."""
        settings = self.model_dump(exclude_defaults=True, exclude={"format_version", "description"})
        return json.dumps(settings, sort_keys=True)

    def changed(self, values: dict[str, Any]) -> "Recipe":
        """A copy with new values for dotted keys, such as `training.epochs`."""
        tables = self.model_dump(exclude_none=True)
        for dotted_key, value in values.items():
            table, _, key = dotted_key.partition(".")
            tables = _merged(tables, {table: {key: value}})
        return _validated(tables, "the recipe")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def recipe_path(name_or_file: str) -> Path:
    if name_or_file in built_in_names():
        return BUILT_IN_FOLDER / f"{name_or_file}.toml"
    if name_or_file.lower().endswith(".toml") or Path(name_or_file).is_file():
        return Path(name_or_file)
    choices = ", ".join(built_in_names())
    raise UserError(f"no recipe {name_or_file!r}; give a .toml file or one of: {choices}")


def load_recipe(name_or_file: str) -> Recipe:
    return parse_recipe(read_text(recipe_path(name_or_file)), name_or_file)


def parse_recipe(text: str, source: str) -> Recipe:
    return _validated(_extended(_parsed(text, source), source), source)


def recipe_from(given: Mapping[str, Any], source: str = "the recipe") -> Recipe:
    """Build a recipe from tables.

    Unless they say, they are of today's version and change `default`.
    """
    implied: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if "layers" not in given.get("network", ()):
        implied["extends"] = "default"
    return _validated(_extended(implied | dict(given), source), source)


def recipe_warnings(name_or_file: str) -> list[str]:
    tables = read_tables(name_or_file)
    parent = tables.get("extends")
    is_undated = "format_version" not in tables and parent in built_in_names()
    if not is_undated or _as_of(1, str(parent)) == recipe_path(str(parent)):
        return []
    return [
        f"{name_or_file} has no format_version, so it extends `{parent}` as that first was: another"
        " network, with no warm start. For today's, begin it with format_version ="
        f" {FORMAT_VERSION}"
    ]


def dotted_values(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of a recipe's tables by keys such as `training.epochs`."""
    return {
        f"{name}.{key}": value
        for name, table in tables.items()
        if name != "search" and isinstance(table, Mapping)
        for key, value in table.items()
    }


def check_keys(dotted_keys: Iterable[str]) -> None:
    """Raise `UserError`, with the nearest key, for one that no recipe has."""
    known = dotted_values(Recipe(network=Architecture(layers=[])).model_dump())
    for key in (dotted for dotted in dotted_keys if dotted not in known):
        by_name = [
            candidate for candidate in known if candidate.endswith(f".{key.rpartition('.')[2]}")
        ]
        nearest = by_name or difflib.get_close_matches(key, known, n=1, cutoff=0)
        raise UserError(f"a recipe has no key {key}; did you mean {nearest[0]}?")


def read_tables(name_or_file: str) -> dict[str, Any]:
    """Read a recipe's tables as written, with nothing from the recipe that it extends."""
    return _parsed(read_text(recipe_path(name_or_file)), name_or_file)


def _parsed(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{source} is not valid TOML: {error}") from error


def _extended(tables: dict[str, Any], source: str, version: object = None) -> dict[str, Any]:
    if (parent := tables.pop("extends", None)) is None:
        return tables
    if parent not in built_in_names():
        raise UserError(f"{source}: extends must be one of: {', '.join(built_in_names())}")
    version = version or tables.setdefault("format_version", 1)
    inherited = _parsed(read_text(_as_of(version, parent)), parent)
    return _merged(_extended(inherited, parent, version), tables)


def _as_of(version: object, name: str) -> Path:
    """A built-in recipe as it was in that version, so that improving it changes no user's file.

    To change one: raise the version, and first copy the file into the folder of the old version.
    """
    versions = range(max(version, 1), FORMAT_VERSION) if isinstance(version, int) else ()
    earlier = (BUILT_IN_FOLDER / f"v{number}" / f"{name}.toml" for number in versions)
    return next(filter(Path.exists, earlier), recipe_path(name))


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = base | changes
    for name, table in changes.items():
        if name != "search" and isinstance(table, dict) and isinstance(base.get(name), dict):
            merged[name] = base[name] | table
    return merged


def _validated(tables: dict[str, Any], source: str) -> Recipe:
    try:
        return Recipe.model_validate(tables)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] != "extra_forbidden":
            raise UserError(f"{source}: {key}: {fault['msg']}") from error
        known = {name for table in _Table.__subclasses__() for name in table.model_fields}
        close = difflib.get_close_matches(str(fault["loc"][-1]), known - {fault["loc"][-1]}, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        raise UserError(f"{source}: unknown key {key}{hint}") from error
