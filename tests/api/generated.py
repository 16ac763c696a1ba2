"""Generated events, in the form that a request has them."""

import random

from smppca import Summary


def records(seed, count=200):
    rng = random.Random(seed)
    return [
        {
            "matrix": (matrix := rng.choice("AB")),
            "row": rng.randrange(300),
            "col": f"{matrix.lower()}{rng.randrange(12)}",
            "value": rng.randint(1, 4),
        }
        for _ in range(count)
    ]


def summary_of(events, **settings):
    summary = Summary(**settings)
    summary.update(*([each[name] for each in events] for name in ("matrix", "row", "col", "value")))
    return summary
