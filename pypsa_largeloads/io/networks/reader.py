"""Opening a network that is stored as a file or a folder."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pypsa

from pypsa_largeloads.errors import InputError, LargeLoadsWarning
from pypsa_largeloads.io.networks.csv_folder.folder import import_folder
from pypsa_largeloads.io.networks.grid_files.reader import is_grid_file
from pypsa_largeloads.pypsa_internals import import_netcdf

_ASK_FOR_UPDATES = "general.allow_network_requests"


def open_network(path: Path) -> pypsa.Network:
    """Read a netCDF file or a folder of CSV files."""
    if not path.exists():
        raise InputError(f"{path}: there is no such network. Check the path.")
    if not path.is_dir() and path.suffix.lower() in (".h5", ".hdf5"):
        raise InputError(
            f"{path}: HDF5 networks are not read, because they can hold pickled code. "
            "Save the network with n.export_to_netcdf()."
        )
    if is_grid_file(path):
        raise InputError(
            f"{path}: is a power-flow case. Convert it first, with largeloads init DIR --network "
            f"{path.name}, which shows what it assumes."
        )
    if not path.is_dir() and path.suffix.lower() in (".sav", ".rawx", ".mat"):
        raise InputError(f"{path}: is not read. Export it as a PSS/E .raw or MATPOWER .m file.")
    n = pypsa.Network()
    try:
        with _quietly():
            if path.is_dir():
                import_folder(n, path)
            else:
                import_netcdf(n, path)
    except (InputError, LargeLoadsWarning):  # A user's filter may make a warning an error.
        raise
    except Exception as error:  # PyPSA passes on whatever its readers raise.
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(
            f"{path}: PyPSA cannot open this as a network ({cause}). "
            "Save it with n.export_to_netcdf() or n.export_to_csv_folder()."
        ) from None
    return n


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back PyPSA's notices of its own versions, which a planner cannot act on."""
    logger = logging.getLogger("pypsa.network.io")

    def worth_saying(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO and "PyPSA version" not in record.getMessage()

    logger.addFilter(worth_saying)
    try:
        with warnings.catch_warnings(), pypsa.option_context(_ASK_FOR_UPDATES, False):
            warnings.filterwarnings("ignore", "pandas infers the `str` dtype", FutureWarning)
            yield
    finally:
        logger.removeFilter(worth_saying)
