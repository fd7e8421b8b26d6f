"""Reads scenario files, with a site file's checks and messages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from heatpilot.adapters.sitefile.reader import MAX_BYTES, line_of, report_problems, validated
from heatpilot.adapters.sitefile.toml import KeyPath, KeyProblem, parse_toml
from heatpilot.adapters.tabular.text import read_text
from heatpilot.model.errors import InputError
from heatpilot.model.site.scenario import Scenario


@dataclass(frozen=True, slots=True)
class ScenarioFile:
    path: Path
    scenario: Scenario
    key_lines: dict[KeyPath, int]

    @property
    def name(self) -> str:
        return self.scenario.name or self.path.stem

    def error(self, key: KeyPath, text: str) -> InputError:
        """For a problem that shows only beside a site."""
        return InputError(
            report_problems(str(self.path), [KeyProblem(line_of(key, self.key_lines), key, text)])
        )

    def beside(self, key: str, name: str) -> Path:
        """A file that the scenario names."""
        if not name.isprintable() or not (path := self.path.parent / name).is_file():
            raise self.error((key,), f"there is no file {name!r}; give its path from the scenario's folder")
        return path


def load_scenarios(paths: Sequence[Path]) -> Iterator[ScenarioFile]:
    """A folder stands for its TOML files, apart from site files."""
    for path in paths:
        if not path.is_dir():
            if (file := _load(path)) is None:
                raise InputError(f"{path} is a site file, not a scenario; write --site before it")
            yield file
            continue
        inside = sorted(p for p in path.iterdir() if p.suffix.lower() == ".toml" and p.name[0] != ".")
        if not (files := [file for file in map(_load, inside) if file is not None]):
            raise InputError(f"{path} holds no scenario; name a folder with their .toml files")
        yield from files


def _load(path: Path) -> ScenarioFile | None:
    tables, key_lines = parse_toml(read_text(path, "TOML", MAX_BYTES), str(path))
    if "assets" in tables and not tables.keys() & {"expect", "event", "duration"}:
        return None
    scenario, found = validated(Scenario, tables, key_lines)
    if scenario is not None:
        return ScenarioFile(path, scenario, key_lines)
    problems = []
    for line, key, remedy in found:
        if key in (("event",), ("expect",)) and isinstance(tables[str(key[0])], dict):
            remedy = f"this heading has double brackets; write [[{key[0]}]]"
        problems.append(KeyProblem(line, key, remedy))
    raise InputError(report_problems(str(path), problems))
