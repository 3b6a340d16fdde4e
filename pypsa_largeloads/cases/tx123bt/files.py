"""Where the case's files are, in the authors' repository."""

from dataclasses import dataclass
from pathlib import Path

from pypsa_largeloads.cases.tx123bt.fetch import REPOSITORY, default_folder
from pypsa_largeloads.errors import InputError
from pypsa_largeloads.io.checksums import checksum

_CLUSTERS = "TimeSeries/Results Load+CF Clusters"
_LOAD_FOLDER = "TimeSeries/Bus Load/Load_annual_2019"
_PATHS = {
    "buses": "TEXAS 123-BT params (bus).csv",
    "lines": "TEXAS 123-BT params (line).csv",
    "generators": "TEXAS 123-BT params (generation).csv",
    "costs": "ATB2024_NREL_COST PARAMS_nuclearOPEXadded.csv",
    "fuel": "AEO2023_EIA_FUEL COST PARAMS.csv",
    "demand": "Load_Scenario (2019-2031).csv",
    "data_centres": "Split_Ratio_DataCenters.csv",
    "refining": "Split_Ratio_EOR.csv",
    "wind": "TimeSeries/Reconstructed_CF_wind_2019.xlsx",
    "solar": "TimeSeries/Reconstructed_CF_solar_2019.xlsx",
}
_PUBLISHED_DAYS = {
    "centres": f"{_CLUSTERS}/cluster_centers_per_bus.csv",
    "weights": f"{_CLUSTERS}/cluster_weights.csv",
}
_HOW = (
    "Run `largeloads fetch tx123bt` to download it, or give --data the folder of a copy of "
    f"github.com/{REPOSITORY}."
)


@dataclass(frozen=True)
class Files:
    """The files that a study reads, all of which exist."""

    project: Path
    paths: dict[str, Path]
    daily_loads: list[Path]

    def __getitem__(self, name: str) -> Path:
        return self.paths[name]

    def checksums(self) -> dict[str, str]:
        """By path. The daily load files have one between them."""
        sums = {str(path): checksum([path]) for path in self.paths.values()}
        return sums | {str(self.project / _LOAD_FOLDER): checksum(self.daily_loads)}


def find_files(data: Path | None, published_days: bool) -> Files:
    """The files in `data`, a copy of the repository or its Project folder, or else the cache."""
    root = data or default_folder()
    project = root / "Project" if (root / "Project").is_dir() else root
    wanted = _PATHS | (_PUBLISHED_DAYS if published_days else {})
    paths = {name: project / path for name, path in wanted.items()}
    days = [project / _LOAD_FOLDER / f"load_annual_D{day}.txt" for day in range(1, 366)]
    needed = [*paths.values(), *days]
    missing = [path.relative_to(project).as_posix() for path in needed if not path.is_file()]
    if len(missing) == len(needed):
        where = f"is not in {data}" if data else "is not part of this package"
        raise InputError(f"The Texas data {where}. {_HOW}")
    if missing:
        names = ", ".join(missing[:3]) + (f" and {len(missing) - 3} more" if missing[3:] else "")
        raise InputError(f"{project}: the Texas data lacks {names}. {_HOW}")
    return Files(project, paths, days)
