"""`predict_map`: every cell of a grid, a block at a time, here or on a dask cluster."""

import concurrent.futures
import contextlib
import importlib.util
import os
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr
from tqdm.auto import tqdm

import jaxtree
from jaxtree import programs
from jaxtree.data.prepare.season import Moment
from jaxtree.data.record import Season
from jaxtree.data.wording import counted, listing
from jaxtree.ensemble.devices import cores
from jaxtree.errors import InputError, Notes, SolveError, require_seed, whole
from jaxtree.forest.build import site_model
from jaxtree.io.files import PathLike, as_path
from jaxtree.io.store import Store, fingerprint, remove_store
from jaxtree.maps.block import Block, Plan, Status, Tree, run_block
from jaxtree.maps.grid import Tile
from jaxtree.maps.sample import Region
from jaxtree.maps.weather import ROW
from jaxtree.sites import notes
from jaxtree.sites.empirical_priors import AnyLessons
from jaxtree.sites.ensemble import DRAWS, require_draws
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.scenario import under_scenario
from jaxtree.sites.site_data import SiteData

_MOST_DRAWS = 256
_MEMBERS = {"cpu": 512, "gpu": 4096}  # of a block, by default


def predict_map(
    weather: Any,
    *,
    out: PathLike | None = None,
    start: Moment = None,
    end: Moment = None,
    scenario: Mapping[str, float] | None = None,
    derivatives: bool = False,
    draws: int = DRAWS,
    seed: int = 0,
    leaves: str | None = None,
    traits: Any = None,
    lessons: AnyLessons = None,
    scheduler: Any = None,
    block: int | None = None,
    progress: bool = False,
    say: Callable[[str], object] = lambda line: None,
    **options: Any,
) -> xr.Dataset:
    """Run a tree in every cell of gridded weather, as `predict_season` would, and keep its years.

    Args:
        weather: daily or hourly, as a Dataset, a NetCDF file, a Zarr store or a folder of those;
            or a list of them.
        out: a file to write, ending in `.nc` or `.zarr`. Finished blocks are kept beside it until
            it is whole, so the same call goes on after any interruption.
        start, end: as for `read_season`.
        scenario, seed, leaves, traits, lessons: as for `predict_season`.
        derivatives: add those of the most likely tree's stress by warming, rain and leaf area.
        draws: for the intervals, from 8 to 256; or 1, for the most likely tree alone.
        scheduler: the address of a dask cluster, or its `Client`. By default, this machine's cores.
        block: the most cells in one task. By default 512 runs' worth, and 4,096 on a GPU.
        progress: show a progress bar.
        say: is given each note as it is made.
        **options: those of `read`. `species`, `leaf_area_index`, `soil_texture`, `soil_depth`,
            `elevation` and the tree's sizes may each be a grid: a DataArray, a variable of the
            weather, or `"FILE.nc:VARIABLE"`.

    Returns:
        The columns of `Forecast.yearly` over `year` and the grid's dimensions, and each cell's
        `status`. With `out` they are read from that file when they are needed.

    Raises:
        InputError: if the extra `jaxtree[map]` is not installed, the grids do not match, or the
            weather lacks what a tree needs.
        SolveError: if no cell can be run.

    Example:
        >>> region = jt.example_region(2, 3, years=2)
        >>> found = jt.predict_map(region, species="Fagus sylvatica", draws=1)
        >>> found["psi_midday_MPa"].dims
        ('year', 'lat', 'lon')
    """
    _require_extra(*["zarr"] * str(out).lower().endswith(".zarr"))
    from jaxtree.maps import output

    require_seed(seed)
    require_draws(draws, alone=True, most=_MOST_DRAWS)
    block = None if block is None else whole("A block", block, least=1)
    said, target = Notes(say), None if out is None else as_path(out)
    with said.taking_warnings():
        region = Region.of(weather, options)
        season, reader = region.sampled(start=start, end=end)
        data = SiteData(season, leaves=leaves, traits=traits, lessons=lessons, soil="simulated")
        said.add(*region.grid.notes, *_of_sample(region, season, data))
        if scenario:
            under_scenario(data, _whole_stand(scenario), said)
    paths = [*(Path(x) for x in region.grid.datasets if Path(x).exists()), *season.paths]
    if target:
        output.check_target(
            target, [*paths, *(x for x in (lessons, traits) if isinstance(x, str | os.PathLike))]
        )
    members = _MEMBERS.get(jax.default_backend(), _MEMBERS["gpu"])
    cells = min(block or max(members // draws, 1), region.grid.north.size)
    choices = data.taught, leaves, dict(scenario or {}), derivatives, draws, seed, cells
    plan = Plan(reader, season.start.tz is not None, *choices, programs.shelf is not None)
    with contextlib.ExitStack() as stack:
        folder = f"{target}.store" if target else stack.enter_context(tempfile.TemporaryDirectory())
        store = Store(folder, _settings(region, plan, data, paths), "map")
        job = _Job(region, plan, data, store, said)
        fields = job.finished(stack.enter_context(_workers(scheduler)), progress)
        about = {"comment": "\n".join(said), "draws": np.int32(draws), "species": job.species()}
        about |= {"scenario": ", ".join(f"{n}={x:g}" for n, x in plan.scenario.items())}
        found = output.assembled(store, fields, region.grid, cells, reader.dates, about)
        if target is None:
            return found.compute(scheduler="synchronous")
        output.write_map(found, target)
    remove_store(folder)
    return xr.open_dataset(target, **output.DECODING)


def _require_extra(*more: str) -> None:
    for name in (name for name in ("dask", *more) if importlib.util.find_spec(name) is None):
        raise InputError(f"This needs {name}. Install it with: pip install 'jaxtree[map]'")


def _whole_stand(scenario: Mapping[str, float]) -> Mapping[str, float]:
    for name in (name for name in scenario if ":" in name):
        raise InputError(f"A cell has one species, so write leaf_area in place of {name}.")
    return scenario


def _of_sample(region: Region, season: Season, data: SiteData) -> Iterator[str]:
    site, (tree,) = season.site, season.trees
    inputs = inputs_of(data, tree)
    yield f"All cells are run like that at {site.latitude:.4g}° N, {site.longitude:.4g}° E:"
    for note in (
        *season.notes,
        *notes.assumptions(data, {tree: inputs}, {tree: site_model(inputs)}),
    ):
        if (line := note.replace(f"{ROW}, ", "").replace(f", {ROW}", "")).count(ROW) == 0:
            yield line
    if any(x.startswith("soil_") for x in season.weather):
        yield "Warning: did not use the files' soil water. A map simulates its soil from the rain."
    if region.gridded:
        yield f"Each cell has its own {listing(region.gridded, 9)}."


def _settings(region: Region, plan: Plan, data: SiteData, paths: list[Path]) -> dict[str, Any]:
    """All that decides a block. The weather is known by its files, one cell, and one time."""
    files = [x for path in paths for x in (path.rglob("*") if path.is_dir() else [path])]
    stamps = sorted((x.name, x.stat().st_size, x.stat().st_mtime_ns) for x in files if x.is_file())
    grids = {name: np.asarray(x.values, str) for name, x in region.gridded.items()}
    reader, (tree,) = plan.reader, data.season.trees.values()
    described = {
        "weather": (stamps, region.middles, data.season.weather.to_numpy(), str(reader.dates[0])),
        "grid": (region.grid.north.values, region.grid.east.values),
        "trees": (
            grids,
            repr((data.season.site, tree, data.traits)),
            data.species(tree),
            plan.leaves,
        ),
        "lessons": plan.lessons,
    }
    plain = {name: getattr(plan, name) for name in ("scenario", "derivatives", "draws", "seed")}
    plain |= {"block": plan.cells, "jaxtree": jaxtree.__version__}
    return {name: fingerprint(x) for name, x in (described | plain).items()}


@contextlib.contextmanager
def _workers(scheduler: Any) -> Iterator[tuple[concurrent.futures.Executor, Callable[[], int]]]:
    """What takes the blocks, and how many of them it can have in hand."""
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            threads = cores() if jax.default_backend() == "cpu" else 2
            pool = concurrent.futures.ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, wait=False, cancel_futures=True)
            yield pool, lambda: threads
            return
        _require_extra("distributed")
        import distributed

        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            try:
                client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No dask scheduler answers at {scheduler}. Start one with `dask scheduler`, "
                    "or leave out --scheduler."
                ) from error
        try:
            yield client.get_executor(pure=False), lambda: 2 * sum(client.nthreads().values()) + 1
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise SolveError(
                "The cluster has lost a block for good. Give its workers more memory or a smaller "
                "--block; the finished blocks are kept."
            ) from error


class _Job:
    """A map's blocks, of which `store` has those that are done."""

    def __init__(self, region: Region, plan: Plan, data: SiteData, store: Store, said: Notes):
        self.region, self.plan, self.data, self.store, self.said = region, plan, data, store, said
        self.tiles, self.counts = region.grid.tiles(plan.cells), Counter[int]()
        self.fields, self.fault = np.dtype([]), ""

    def species(self) -> str:
        (tree,) = self.data.season.trees.values()
        return (
            "Several species" if "species" in self.region.gridded else self.data.species(tree).name
        )

    def finished(self, workers: Any, progress: bool) -> np.dtype:
        """Run what is missing. Returns the fields of the records."""
        (pool, room), running = workers, dict[Any, int]()
        waiting = [n for n in range(len(self.tiles)) if not self._took(self.store.load(n))]
        total, done = self.region.grid.north.size, self.counts.total()
        years, draws = len(self.plan.new_years) - 1, self.plan.draws
        each = f"{counted(years, 'year')} and {counted(draws, 'draw')}"
        self.said.add(f"Running {counted(total, 'cell')}, each with {each}.")
        if done:
            self.said.say(f"{counted(done, 'cell')} are done already, in {self.store.folder}.")
        with tqdm(
            total=total, initial=done, desc="Mapping", unit=" cells", disable=not progress
        ) as bar:
            while waiting or running:
                while waiting and len(running) < room():
                    own = self._block(self.tiles[number := waiting.pop(0)])
                    running[pool.submit(run_block, self.plan, own)] = number
                first = concurrent.futures.FIRST_COMPLETED
                for call in concurrent.futures.wait(running, 1.0, first).done:
                    self.store.save(running.pop(call), records := call.result())
                    bar.update(self._took(records))
        self._conclude()
        return self.fields

    def _took(self, records: np.ndarray | None) -> int:
        if records is None:
            return 0
        self.counts.update(records["status"].tolist())
        self.fields = max(self.fields, records.dtype, key=lambda x: x.itemsize)
        return len(records)

    def _block(self, tile: Tile) -> Block:
        trees: list[Tree | None] = []
        for place in self.region.places(tile, self.data.season.site):
            if isinstance(place, str):
                self.fault = self.fault or place
                trees.append(None)
                continue
            trees.append(Tree(kind := self.data.species(place.tree), place.tree, place.site))
            self.said.add(*kind.warnings)
        used = {name for piece in self.plan.reader.pieces for name, _ in piece.terms}
        every = self.region.grid.datasets
        datasets = {name: every[name].isel(tile, missing_dims="ignore") for name in used}
        return Block(datasets, self.region.grid.east.isel(tile), trees)

    def _conclude(self) -> None:
        words = {x: x.name.lower().replace("_", " ") for x in Status if x and self.counts[x]}
        found = "; ".join(f"{text}: {counted(self.counts[x], 'cell')}" for x, text in words.items())
        if Status.MISSING_OR_IMPOSSIBLE_SITE in words and self.fault:
            found += f" ({self.fault.removesuffix('.')})"
        if not self.counts[Status.OK] + self.counts[Status.SOME_DRAWS_FAILED]:
            remove_store(self.store.folder)
            raise SolveError(
                f"No cell can be run. By status, {found}. Check the files, --start and --end."
            )
        if words:
            self.said.add(
                f"{'Warning: ' * bool(words.keys() - {Status.NO_WEATHER})}By status, {found}."
            )
