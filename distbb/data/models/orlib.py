"""The OR-Library and Frangioni-Gentile formats, which are bare lists of numbers."""

import re
from pathlib import Path

import numpy as np

from distbb.data import Journal, Market, numbered_names
from distbb.data.files import read_text
from distbb.data.history.series import History
from distbb.data.limits import MAX_ASSETS, MAX_MATRIX_ASSETS, refuse_above
from distbb.data.models.repair import semidefinite
from distbb.errors import InputError
from distbb.problem import Covariance, Floats

_INDEX = "index"


def is_number_list(path: Path) -> bool:
    """Whether the file is in one of these formats, which open with a count and hold no names."""
    if path.suffix.lower() == ".mat":
        return True
    try:
        if path.suffix.lower() in (".csv", ".tsv") or not path.is_file():
            return False
        with path.open("rb") as stream:
            start = stream.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except OSError:
        return False
    count = rb"\s*\d+\s" if path.name.lower().startswith(("indtrack", "port")) else rb"\s*\d+[ \t]*[\r\n]"
    return re.fullmatch(count + rb"[-+.\deE\s]*", start) is not None


def read_number_list(path: Path, journal: Journal) -> Market | History:
    """Read OR-Library's correlations or index prices, or a Frangioni-Gentile instance."""
    numbers = _numbers(path, journal)
    if len(numbers) < 2 or numbers[0] < 1 or not numbers[0].is_integer():
        raise InputError(f"{path} must start with the number of assets, followed by their data.")
    if path.suffix.lower() == ".mat":
        return _read_buy_in_instance(path, numbers, journal)
    if path.with_suffix(".mat").exists() and len(numbers) == 1 + 2 * numbers[0]:
        raise InputError(f"{path} is one part of an instance. Name {path.with_suffix('.mat')} instead.")
    if numbers[1] >= 1 and numbers[1].is_integer():
        return _read_index_prices(path, numbers, journal)
    return _read_correlations(path, numbers, journal)


def _numbers(path: Path, journal: Journal) -> Floats:
    text = re.sub(r"//.*", "", read_text(path, journal))
    try:
        numbers = np.array(text.split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{path} should hold only numbers ({error!s:.80}). Correct that entry.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} holds {numbers[~np.isfinite(numbers)][0]}, which is no finite number. Correct it.")
    return numbers


def _expect(path: Path, numbers: Floats, count: int) -> Floats:
    if len(numbers) != count:
        raise InputError(f"{path} should hold {count:,} numbers, but holds {len(numbers):,}. Download it again.")
    return numbers


def _moments(path: Path, mean: Floats, matrix: Floats, journal: Journal, **rules: object) -> Market:
    names = numbered_names(len(mean))
    covariance = Covariance.from_matrix(semidefinite(matrix, names, str(path), journal))
    journal.note(f"{path}: means and covariances of {len(names):,} assets.")
    return Market(str(path), names, mean=mean.copy(), covariance=covariance, rules=rules)


def _read_correlations(path: Path, numbers: Floats, journal: Journal) -> Market:
    size = int(numbers[0])
    refuse_above(MAX_MATRIX_ASSETS, size, "assets", path)
    first_entry = 1 + 2 * size  # after the count, and each asset's mean and deviation
    entry_numbers = len(numbers) - first_entry  # three for each pair of assets
    if entry_numbers < 3 * size * (size - 1) // 2 or entry_numbers % 3:
        _expect(path, numbers, first_entry + 3 * size * (size + 1) // 2)
    mean, deviation = numbers[1:first_entry].reshape(size, 2).T
    entries = numbers[first_entry:].reshape(-1, 3)
    pairs = entries[:, :2]
    values = entries[:, 2]
    is_wrong = ((pairs < 1) | (pairs > size) | (pairs % 1 != 0)).any(axis=1) | (np.abs(values) > 1.001)
    if is_wrong.any():
        entry = " ".join(f"{number:g}" for number in entries[is_wrong.argmax()])
        raise InputError(f"{path}: {entry!r} is not two asset numbers and their correlation. Correct that line.")
    if (deviation < 0).any():
        raise InputError(f"{path} gives A{deviation.argmin() + 1} a negative standard deviation. Correct it.")
    rows, columns = pairs.astype(int).T - 1
    correlation = np.where(np.eye(size), 1.0, np.nan)
    correlation[rows, columns] = correlation[columns, rows] = values
    if np.isnan(correlation).any():
        first, second = np.argwhere(np.isnan(correlation))[0] + 1
        raise InputError(f"{path} lacks the correlation of assets {first} and {second}. Add it.")
    return _moments(path, mean, correlation * np.outer(deviation, deviation), journal)


def _read_index_prices(path: Path, numbers: Floats, journal: Journal) -> History:
    declared = int(numbers[0])
    length = int(numbers[1]) + 1
    series, rest = divmod(len(numbers) - 2, length)
    if rest or series < 2:
        _expect(path, numbers, 2 + (declared + 1) * length)
    refuse_above(MAX_ASSETS, series - 1, "assets", path)
    if series - 1 != declared:
        journal.warn(f"{path} declares {declared:,} assets but holds {series - 1:,}. All of them were read.")
    prices = numbers[2:].reshape(series, length).T
    labels = [f"week {week}" for week in range(length)]
    return History(str(path), (_INDEX, *numbered_names(series - 1)), prices, labels, kind="prices", index_name=_INDEX)


def _read_buy_in_instance(path: Path, numbers: Floats, journal: Journal) -> Market:
    size = int(numbers[0])
    matrix = _expect(path, numbers, 1 + size * size)[1:].reshape(size, size)

    def sibling(suffix: str, count: int) -> Floats:
        file = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
        if not file.exists():
            raise InputError(f"{path} needs {file.name} beside it. Copy the .txt, .bds and .rho files along with it.")
        return _expect(file, _numbers(file, journal), count)

    mean = sibling(".txt", 1 + 2 * size)[1::2]
    bounds = sibling(".bds", 2 * size)
    floor = float(sibling(".rho", 1)[0])
    if (bounds < 0).any():
        raise InputError(f"{path.with_suffix('.bds')} holds a negative bound. Correct it.")
    market = _moments(path, mean, matrix, journal, min_weight=bounds[::2], max_weight=bounds[1::2], min_return=floor)
    journal.note(f"Its .bds and .rho files set min_weight, max_weight and min_return ({floor:g}), unless keys do.")
    return market
