"""Fit a Zarr store of flows on a Dask cluster, and save the model.

    python examples/cluster_job.py tcp://scheduler:8786 s3://bucket/flows.zarr model.zarr

The workers need fenxr and must be able to read the flows. Only this process writes the checkpoint
and the model. If the job is killed or runs out of time, the same command resumes it.
"""

import argparse

import fsspec
import xarray as xr
from distributed import Client

import fenxr


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scheduler", help="the address of a Dask scheduler")
    parser.add_argument("flows", help="the absolute path or URL of a Zarr store of flows")
    parser.add_argument("output", help="the path or URL for the model; a model there is replaced")
    parser.add_argument("--variable", default="flows", help="the flows' name in the store")
    parser.add_argument("--plain", action="store_true", help="fit the paper's model")
    for option in ("--n-communities", "--n-basis"):
        parser.add_argument(option, type=int, help="chosen by held-out error if left out")
    args = parser.parse_args()
    checkpoint = f"{args.output.rstrip('/')}.checkpoint"

    with Client(args.scheduler) as client:
        # A job queue may start them late, and chunks are checked against their memory.
        client.wait_for_workers(1)
        model = fenxr.fit(
            xr.open_zarr(args.flows)[args.variable],
            n_communities=args.n_communities or "auto",
            n_basis=args.n_basis or "auto",
            plain=args.plain,
            checkpoint=checkpoint,
            progress=True,
        )
    model.save(args.output, overwrite=True)

    # Left in place, the checkpoint would refuse the next run on a store with more days.
    filesystem, path = fsspec.url_to_fs(checkpoint)
    filesystem.rm_file(path)
    print(model)


if __name__ == "__main__":
    main()
