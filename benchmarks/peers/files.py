"""Peers of `sak replay`: `python -m benchmarks.peers.files PEER LOG [TOPOLOGY]`."""

import json
import sys
from pathlib import Path
from typing import Any


def regressor() -> Any:
    """Least mean squares, which on unit rows is the Kaczmarz update."""
    from sklearn.linear_model import SGDRegressor

    return SGDRegressor(
        penalty=None,
        fit_intercept=False,
        shuffle=False,
        learning_rate="invscaling",
        eta0=1.0,
        power_t=0.6,
    )


def polars_read(log: str, _: str) -> None:
    import polars as pl

    print(len(pl.read_csv(log)))


def polars_sklearn(log: str, topology: str) -> None:
    import numpy as np
    import polars as pl
    import scipy.sparse

    paths = json.loads(Path(topology).read_text())["paths"]
    columns: dict[str, int] = {}
    indices = [columns.setdefault(link, len(columns)) for row in paths.values() for link in row]
    lengths = np.array([len(row) for row in paths.values()])
    scale = lengths**-0.5
    parts = np.repeat(scale, lengths), indices, np.append(0, lengths.cumsum())
    rows = scipy.sparse.csr_matrix(parts)

    frame = pl.read_csv(log, schema_overrides={"path": pl.Enum(list(paths))})
    code = frame["path"].to_physical().to_numpy()
    print(regressor().partial_fit(rows[code], frame["delay_ms"].to_numpy() * scale[code]).coef_[0])


def orjson_loop(log: str, _: str) -> None:
    import orjson

    with Path(log).open("rb") as lines:
        for line in lines:
            orjson.loads(line)


def split_loop(log: str, _: str) -> None:
    with Path(log).open() as lines:
        for line in lines:
            line.split()


def vowpal_wabbit(log: str, _: str) -> None:
    import vowpalwabbit

    vowpalwabbit.Workspace(arg_list=["-d", log, "--sgd", "--noconstant", "--quiet"]).finish()


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
