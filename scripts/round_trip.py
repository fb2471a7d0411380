"""Takes a small panel through each dependency. `check_versions` runs it in a scratch directory."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from distributed import LocalCluster

import stcp_jax as stcp
from stcp_jax.runtime.executors import dask_executor


def read_every_format() -> stcp.Panel:
    simulate = "simulate --sites 8 --times 28 --changepoints 14 --out panel.csv"
    for line in (simulate, "check panel.csv", "--help", "detect --help"):
        command = [sys.executable, "-I", "-m", "stcp_jax", *line.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    panel, frame = stcp.read_panel("panel.csv"), pd.read_csv("panel.csv")
    frame.to_excel("panel.xlsx", index=False)
    frame.to_parquet("panel.parquet")
    frame.to_stata("panel.dta", write_index=False)
    days = ("time", 7 * np.arange(panel.n_times), {"units": "days since 2001-01-05"})
    cube = frame.set_index(["time", "site"]).to_xarray().assign_coords(time=days)
    cube.time.attrs["calendar"] = "360_day"
    cube.to_netcdf("panel.nc", engine="h5netcdf")
    for suffix in ("xlsx", "parquet", "dta", "nc"):
        np.testing.assert_array_equal(stcp.read_panel(f"panel.{suffix}").levels, panel.levels)

    features = [
        {"id": site, "geometry": {"type": "Point", "coordinates": [lon, lat]}}
        for site, (lat, lon) in zip(panel.sites, panel.coordinates.tolist(), strict=True)
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:7844"}}
    points = {"type": "FeatureCollection", "crs": crs, "features": features}
    located = stcp.read_panel(frame.drop(columns=["lat", "lon"]), boundaries=points)
    np.testing.assert_allclose(located.distances(), panel.distances())
    return panel


def detect_save_and_load(panel: stcp.Panel) -> None:
    cluster = LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, dask_executor(cluster.scheduler_address) as executor:
        result = stcp.detect(panel, draws=50, chains=2, executor=executor)
    assert result.changepoints == [14], result.changepoints
    result.save("result")
    loaded = stcp.load("result")
    assert loaded.changepoints == result.changepoints
    pd.testing.assert_frame_equal(loaded.fit.summary(), result.fit.summary())
    with xr.open_dataset("result/posterior.nc", engine="h5netcdf", group="posterior") as saved:
        np.testing.assert_array_equal(saved["intercept"], result.fit.posterior["intercept"])
    assert Path("result/report.html").is_file()


def find_save_and_load(panel: stcp.Panel) -> None:
    stcp.find(panel, out="found")
    assert 14 in stcp.load("found").changepoints
    assert Path("found/report.html").is_file()


if __name__ == "__main__":
    example = read_every_format()
    detect_save_and_load(example)
    find_save_and_load(example)
