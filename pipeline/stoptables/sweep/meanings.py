"""The rows of the small tables, by which a dataset says what its names mean."""

from collections.abc import Sequence

from stoptables.model.notation import dump_definition
from stoptables.sweep.targets import Target


def meanings(targets: Sequence[Target]) -> dict[str, list[dict[str, object]]]:
    problems = {target.problem.name: target.problem for target in targets}
    horizons = {h.name: h for t in targets for h in (t.horizon, *(truth.horizon for truth in t.truths))}
    return {
        "problems": [
            {**problems[name].about, "definition": dump_definition(problems[name])} for name in sorted(problems)
        ],
        "horizons": [
            {
                "horizon": name,
                "family": horizon.family,
                "only_n": horizon.n,
                "bounded": horizon.bounded,
                "meaning": horizon.meaning,
                "definition": dump_definition(horizon),
            }
            for name, horizon in sorted(horizons.items())
        ],
    }
