"""Independent jobs, spread over the cores behind a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from tqdm import tqdm

Result = TypeVar("Result")


def run_jobs(
    title: str,
    function: Callable[..., Result],
    jobs: Sequence[tuple[Any, ...]],
    workers: int | None,
) -> list[Result]:
    """`function(*job)` for each of `jobs`, in their order. Without `workers`, on every core."""
    bar_format = "{desc:<16}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # The bar counts jobs as they are handed out, which any version of joblib allows.
    with tqdm(jobs, title, bar_format=bar_format) as bar:
        pool = Parallel(workers or -1, batch_size=1)
        return list(pool(delayed(function)(*job) for job in bar))
