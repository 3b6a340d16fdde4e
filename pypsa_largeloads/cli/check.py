"""`largeloads check`"""

from pypsa_largeloads.cli import options, terminal


def check(
    study: options.StudyName, data: options.Data = None, settings: options.Settings = None
) -> None:
    """Read and validate a study. Solve nothing."""
    loaded = options.open_study(study, data, settings)
    from pypsa_largeloads import pipeline
    from pypsa_largeloads.network.demand import demand_table

    inputs = pipeline.prepare(loaded).inputs
    days = pipeline.check_model(inputs)
    terminal.show(f"{loaded.name}: no problems found")
    terminal.show(
        f"Buses: {len(inputs.network.buses):,}. Days a year: {len(days.weights):,}, "
        f"of {days.steps_per_day:,} steps each. Files read: {len(inputs.checksums):,}."
    )
    terminal.show()
    rows = [["Peak demand, MW", *map(str, inputs.periods)]]
    for source, by_year in demand_table(inputs).groupby("source", sort=False):
        rows.append([f"  {source}", *map(terminal.figure, by_year["peak_mw"])])
    terminal.show_table(rows)
