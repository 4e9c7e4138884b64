"""A demo that needs no network: in which months has the sea off Peru warmed, and by how much?"""

import argparse
import calendar
from pathlib import Path

from statsmodels.datasets import elnino

from . import Regions, fit_scb, from_wide

LEVELS = [0.0, 0.15]
MEANINGS = {"inner": "surely (inner)", "estimate": "estimated", "outer": "possibly (outer)"}


def months_in_words(regions: Regions) -> list[str]:
    pieces = regions.intervals()
    lines = []
    for level in LEVELS:
        lines.append(f"Warmed by at least {level:g} °C per decade:" if level else "Warmed at all:")
        for name, meaning in MEANINGS.items():
            ends = pieces.loc[(pieces["level"] == level) & (pieces["set"] == name), ["from", "to"]]
            spans = [
                dict.fromkeys(calendar.month_name[int(m)] for m in pair) for pair in ends.values
            ]
            words = ", ".join(" to ".join(span) for span in spans) or "in no month"
            lines.append(f"  {meaning:<18}{words}")
    return lines


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m scores_formula", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("el_nino.png"), help="the picture's file"
    )
    output = parser.parse_args(arguments).output

    years = elnino.load_pandas().data
    months = [name for name in years.columns if name != "YEAR"]
    years["decade"] = (years["YEAR"] - years["YEAR"].mean()) / 10
    data = from_wide(years, months, times=range(1, 13), outcome="sst", domain="month", id="YEAR")
    band = fit_scb(
        "sst ~ decade", data, target="decade", domain="month", id="YEAR", n_boot=20_000, seed=1
    )

    print("Sea surface temperature in the Niño 1+2 region, 1950 to 2010 (NOAA, from statsmodels).")
    print("Each year is a curve over its months, and the years are taken as independent.\n")
    print(band, "", *months_in_words(band.regions(LEVELS)), sep="\n")
    print(
        f"\nThe estimate runs from {band.estimate.min():.2f} to {band.estimate.max():.2f} °C per "
        "decade. With 95% confidence, every true set\nholds its inner months and lies within its "
        "outer months."
    )

    from plotnine import labs, scale_x_continuous

    picture = (
        band.plot(LEVELS, xlab="Month", ylab="Warming (°C per decade)")
        + scale_x_continuous(breaks=list(range(1, 13)), labels=calendar.month_abbr[1:])
        + labs(title="In which months has the sea off Peru warmed?")
    )
    try:
        picture.save(output, width=8, height=5, dpi=110, verbose=False)
    except (OSError, ValueError) as error:
        parser.exit(1, f"Cannot save the picture: {error}. Choose a file with --output.\n")
    print(f"\nThe picture is in {output.resolve()}")


if __name__ == "__main__":
    main()
