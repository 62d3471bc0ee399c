"""What a run shows of itself while it goes on."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from escodegen.stepping import Stepper


@contextmanager
def shown(stepper: Stepper, is_shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each step: it moves a bar."""
    start, end = stepper.time, stepper.timing.end
    layout = "{percentage:3.0f}%|{bar}| t = {n:.5g} of {total:.5g}{postfix} [{elapsed}, {remaining} left]"
    # In a batch job's log every refresh is a line.
    interval = 0.2 if sys.stderr.isatty() else 30.0
    options = {"mininterval": interval, "maxinterval": 60, "miniters": 0, "smoothing": 0.1}
    with tqdm(
        total=end, initial=start, bar_format=layout, disable=not is_shown or end <= max(start, 0), **options
    ) as bar:

        def update() -> None:
            bar.set_postfix_str(stepper.status, refresh=False)
            bar.update(min(stepper.time, end) - bar.n)

        yield update
