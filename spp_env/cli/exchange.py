"""`spp import` and `spp export`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

from spp_env.cli.common import JsonOption, check_outputs, print_facts, print_json
from spp_env.feedback.errors import InputError

app = typer.Typer()


@app.command("import")
def import_(
    context: typer.Context,
    flights: Annotated[Path, typer.Argument(metavar="FLIGHTS", help="A CSV file of flights.")],
    output: Annotated[Path, typer.Option("-o", "--output", help="The TOML scenario to write.")],
    obstacles: Annotated[
        list[Path] | None,
        typer.Option(
            help="Buildings or drone zones: GeoJSON, ED-269, ED-318, GeoPackage, Shapefile, KML "
            "and more. Repeat it for several files."
        ),
    ] = None,
    layers: Annotated[
        list[str] | None,
        typer.Option("--layer", help="Read this layer of its file. May be repeated."),
    ] = None,
    include: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=VALUES]", help="Keep only features with such a property."),
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=VALUES]", help="Leave out features with such a property."),
    ] = None,
    altitude: Annotated[
        float | None,
        typer.Option(help="Leave out what is wholly below or above this height over ground (m)."),
    ] = None,
    ground_elevation: Annotated[
        tuple[float, float] | None,
        typer.Option(help="The ground's least and greatest height above sea level (m)."),
    ] = None,
    time_zero: Annotated[
        str | None,
        typer.Option(help="The date of time 0, for timed zones: 2030-05-17T00:00+02:00."),
    ] = None,
    widen: Annotated[
        float | None, typer.Option(help="Make points and lines obstacles of this radius (m).")
    ] = None,
    within_data: Annotated[
        bool,
        typer.Option("--within-data", help="Keep routes inside the area that the data covers."),
    ] = False,
    skip_blocked: Annotated[
        bool, typer.Option("--skip-blocked", help="Skip flights that start or end in an obstacle.")
    ] = False,
    min_height: Annotated[
        float | None, typer.Option(help="Leave out buildings known to be lower (m).")
    ] = None,
    height_key: Annotated[
        str | None, typer.Option(help="The property that holds a building's height.")
    ] = None,
    floor_key: Annotated[
        str | None, typer.Option(help="The property that holds the height at which a zone begins.")
    ] = None,
    height_in_feet: Annotated[
        bool, typer.Option("--height-in-feet", help="Heights and floors with no unit are feet.")
    ] = False,
    crop: Annotated[
        float | None, typer.Option(help="End the map this far beyond the flights (m).")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The scenario's projection, and that of x and y columns.")
    ] = None,
    obstacles_crs: Annotated[
        list[str] | None,
        typer.Option(
            help="The obstacles' coordinate system, or local for plain metres. Give it once for "
            "all the files, or once for each."
        ),
    ] = None,
    obstacles_unit: Annotated[
        str | None,
        typer.Option(help="The unit of maps that name no system, such as drawings: m, mm, ft."),
    ] = None,
    decimal_mark: Annotated[
        str | None, typer.Option(help=". or , where the CSV file leaves it open.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The CSV file's code page, such as cp1252.")
    ] = None,
    separation: Annotated[float, typer.Option(help="Least distance between drones (m).")] = 10,
    wind: Annotated[float, typer.Option(help="The wind bound (m/s).")] = 6,
    speed: Annotated[tuple[float, float], typer.Option(help="Least and top speed (m/s).")] = (
        0,
        25,
    ),
    turn_rate: Annotated[float, typer.Option(help="The drones' limit (rad/s).")] = 2,
    radius: Annotated[float, typer.Option(help="Of targets for which a row gives none (m).")] = 20,
    as_json: JsonOption = False,
) -> None:
    """Make a scenario from CSV flights and maps of buildings and drone zones."""
    from spp_env.exchange.city import import_scenario
    from spp_env.exchange.report import WARNING
    from spp_env.exchange.settings import Settings
    from spp_env.scenario.files import name_after, save_scenario

    check_outputs([output], [flights, *(obstacles or ())])
    for_maps = {
        "--min-height": min_height,
        "--obstacles-crs": obstacles_crs,
        "--include": include,
        "--exclude": exclude,
        "--altitude": altitude,
        "--layer": layers,
        "--time-zero": time_zero,
        "--widen": widen,
        "--within-data": within_data or None,
    }
    for flag, value in for_maps.items():
        if value is not None and not obstacles:
            raise InputError(f"{flag} needs a file given with --obstacles.")
    # Each setting is the parameter of the same name.
    settings = Settings(**{f.name: context.params[f.name] for f in dataclasses.fields(Settings)})
    scenario, notes = import_scenario(flights, obstacles or (), settings, name_after(output))
    save_scenario(scenario, output)
    world = scenario.world
    counts = {"flights": len(scenario.flights), "obstacles": len(scenario.obstacles)}
    if as_json:
        print_json({**counts, "bounds": world.bounds, "crs": world.crs, "notes": notes})
        return
    x_min, y_min, x_max, y_max = world.bounds
    facts = [(what, f"{count:,}") for what, count in counts.items()]
    facts += [("map", f"{x_max - x_min:,.0f} m by {y_max - y_min:,.0f} m")]
    facts += [("projection", world.crs or "none: plain metres")]
    facts += [
        ("warning" if n.startswith(WARNING) else "note", n.removeprefix(WARNING)) for n in notes
    ]
    print_facts(f"Wrote {output}", facts)


@app.command()
def export(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A file from `spp plan -o`.")],
    outputs: Annotated[
        list[Path],
        typer.Option("-o", "--output", help="FILE.geojson for routes, FILE.csv for the schedule."),
    ],
    clock: Annotated[
        bool, typer.Option("--clock", help="Write the schedule's times as HH:MM:SS.")
    ] = False,
) -> None:
    """Write a plan's routes as GeoJSON or its schedule as CSV."""
    from planners import load_plan
    from spp_env.exchange.export import export_geojson, export_schedule

    for output in outputs:  # one may be named twice
        check_outputs([output], [plan])
        if output.suffix.lower() not in (".geojson", ".json", ".csv"):
            raise InputError(f"Cannot tell what to write to {output}. End it in .geojson or .csv.")
    loaded = load_plan(plan)
    for output in outputs:
        if output.suffix.lower() == ".csv":
            export_schedule(loaded.scenario, loaded.nominal, output, clock)
        else:
            export_geojson(loaded.scenario, loaded.nominal, output)
            if loaded.scenario.world.crs is None:
                print(f"spp: with no world.crs, {output} is in plain metres.", file=sys.stderr)
        print(f"Wrote {output}")
