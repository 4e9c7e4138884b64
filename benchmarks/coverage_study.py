"""Measure coverage in every scenario, for the default and for the other methods.

Each finished scenario is saved by method, so an interrupted run goes on where it stopped. Once all
are there, the table and the figure of docs/coverage.md are rewritten. Any miss of a scenario's
limits is printed.
"""

import argparse
import math
import zlib
from dataclasses import asdict
from functools import partial

import pandas as pd
from pages import DOCS, publish, table
from runs import saved
from scenarios import IN_WORDS, WIDTH_LIMITS, Scenario, scenarios

from scores_formula.simulate import coverage


def measure(scenario: Scenario, method: str, studies: int, workers: int | None) -> dict:
    """The seed comes from the scenario's name, so every method starts with the same studies."""
    variant = scenario.options | ({} if method == "default" else {"method": method})
    seed = zlib.crc32(scenario.key.encode())
    result = coverage(scenario.generator, studies, seed=seed, workers=workers, **variant)
    print(scenario.key, result, flush=True)
    return asdict(result)


def width(result: dict) -> float:
    """The mean, or the median if some band is unbounded."""
    return result["width"] if math.isfinite(result["width"]) else result["median_width"]


def misses(scenario: Scenario, cells: dict) -> list[str]:
    result, least, widest = cells["default"], scenario.least_coverage, WIDTH_LIMITS[scenario.key]
    found = [f"coverage, at least {least}"] * (result["coverage"] < least)
    return found + [f"width, at most {widest:.3g}"] * (width(result) > widest)


def cell(result: dict | None) -> str:
    return f"{100 * result['coverage']:.1f} ({width(result):.3g})" if result else ""


def write_table(results: list[tuple[Scenario, dict]]) -> None:
    rows = [
        [
            f"{IN_WORDS[scenario.name]} ({scenario.name})" + " †" * scenario.near_the_noise,
            scenario.setting,
            f"{cells['default']['stated']:.0%}",
            f"{cells['default']['studies']:,}",
            f"{cells['default']['method']}: **{cell(cells['default'])}**",
            cell(cells.get("wild")),
            cell(cells.get("cma")),
            cell(cells.get("multiplier")),
        ]
        for scenario, cells in results
    ]
    header = ["Scenario", "Setting", "Stated", "Studies", "Default", "wild", "cma", "multiplier"]
    publish("coverage.md", "coverage", table(header, rows))


def draw_figure(results: list[tuple[Scenario, dict]]) -> None:
    """The paper's coverage figure, with the default added, and the pupil-like curves beside it."""
    import plotnine as p9

    titles = {
        "F1": "Curves, the paper's (F1)",
        "R1": "Linear mean (R1)",
        "R3": "Logistic mean (R3)",
        "F2": "Curves like the pupil's (F2)",
        "R4linear": "Linear coefficients (R4)",
        "R4logistic": "Logistic coefficients (R4)",
    }
    points = pd.DataFrame(
        {
            "panel": titles[key],
            "n": int(scenario.setting.split()[-1]),
            "method": method,
            "coverage": 100 * result["coverage"],
            "margin": 196 * result["error"],
        }
        for scenario, cells in results
        if (key := scenario.name + scenario.setting.rpartition(",")[0]) in titles
        for method, result in cells.items()
    )
    points["panel"] = pd.Categorical(points.panel, list(titles.values()))
    points["method"] = pd.Categorical(points.method, ["default", "wild", "cma", "multiplier"])
    apart = p9.position_dodge(0.4)
    figure = (
        p9.ggplot(points, p9.aes("factor(n)", "coverage", color="method", group="method"))
        + p9.geom_hline(yintercept=95, linetype="dashed")
        + p9.geom_line(position=apart)
        + p9.geom_pointrange(
            p9.aes(ymin="coverage - margin", ymax="coverage + margin"), position=apart, size=0.5
        )
        + p9.facet_wrap("panel", scales="free")
        + p9.expand_limits(y=[88, 100])
        + p9.scale_color_manual(["#0072B2", "#CC79A7", "#D55E00", "#009E73"])
        + p9.labs(x="Subjects or rows", y="Coverage of a 95% band (%)", color="Method")
        + p9.theme_bw()
    )
    figure.save(DOCS / "coverage.png", width=10, height=5.5, dpi=100, verbose=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run only these, such as F2 or R")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--others", type=int, default=300, help="studies for the other methods")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    results: list[tuple[Scenario, dict]] = [(scenario, {}) for scenario in scenarios()]
    for method in "default", "cma", "multiplier", "wild":
        for scenario, cells in (pair for pair in results if method in pair[0].methods):
            run = bool({scenario.name, scenario.name[0]} & {*(arguments.only or [scenario.name])})
            studies = round(arguments.studies * scenario.effort)
            studies = studies if method == "default" else arguments.others
            work = partial(measure, scenario, method, studies, arguments.workers)
            key = f"{scenario.key} {method}"
            cells[method] = saved("coverage", key, studies, work, run and studies > 0)
    for scenario, cells in results:
        for miss in misses(scenario, cells) if cells["default"] else ():
            print(f"{scenario.key} misses its limit on {miss}: {cell(cells['default'])}")
    if arguments.studies >= 1000 and all(all(cells.values()) for _, cells in results):
        write_table(results)
        draw_figure(results)


if __name__ == "__main__":
    main()
