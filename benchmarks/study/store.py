"""The output folder: a small file for each finished mixture, so that a run can be resumed."""

import csv
import json
from pathlib import Path

from bsscli import OutputError, __version__
from bsscli.cli.scores import text_cell
from study.design import Mixture, Settings
from study.measures import Row


class Store:
    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self._mixtures = folder / "mixtures"
        self._mixtures.mkdir(parents=True, exist_ok=True)
        self._check_same(settings)

    def has(self, mixture: Mixture) -> bool:
        return self._path(mixture).exists()

    def add(self, mixture: Mixture, rows: list[Row]) -> None:
        _write_whole(self._path(mixture), rows)

    def rows(self) -> list[Row]:
        files = sorted(self._mixtures.glob("*.json"))
        return [row for file in files for row in json.loads(file.read_bytes())]

    def write_csv(self, name: str, rows: list[Row]) -> None:
        path = self.folder / name
        with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            for row in rows:
                names = {key: text_cell(row[key]) for key in ("files", "room") if row.get(key)}
                writer.writerow(row | names)

    def _path(self, mixture: Mixture) -> Path:
        return self._mixtures / f"{mixture.name}.json"

    def _check_same(self, settings: Settings) -> None:
        """Figures from different settings must not end up in one mean. Music may come later."""
        corpus = settings.corpus
        now = {key: value for key, value in vars(settings).items() if key != "corpus"}
        now |= {"version": __version__, "speech": [path.name for path in corpus.speech]}
        for name, files in {"music": corpus.music, "recordings": corpus.recordings}.items():
            now |= {name: [path.name for path in files]} if files else {}
        path = self.folder / "settings.json"
        has_results = path.exists() and any(self._mixtures.glob("*.json"))
        before = json.loads(path.read_bytes()) if has_results else {}
        if changed := [key for key, value in now.items() if before.get(key, value) != value]:
            raise OutputError(
                f"{self.folder} holds results with other settings ({', '.join(changed)}; see "
                f"{path.name}). Use those, or another folder."
            )
        _write_whole(path, before | now)


def _write_whole(path: Path, content: object) -> None:
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps(content, indent=1))
    draft.replace(path)
