# A small Texas-like grid. Every number is made up, apart from the CO2 factors (EIA).
# The case supplies the grid, the costs by year and the size of each sector.
format_version: 1
name: demo (made-up data)
case: demo

years: {first: 2025, last: 2031}
lead_times: {gas: 3, coal: 5, nuclear: 6, hydro: 3, wind: 2, solar: 1, battery: 1, line: 3}

# The grid's hourly loads are those of 2042, so that its plants suffice until new ones can arrive.
demand: {annual_growth: 0.025, base_year: 2042}
costs: {discount_rate: 0.05, unserved: 35000, spill: 100}
peak: {required: true, reserve_margin: 0.2}
# Each bus stands for a region, and each line for several in series.
grid: {max_line_angle_deg: .inf}

technologies:
  gas: {min_output: 0.2, max_output: 0.9, co2_kg_per_mmbtu: 52.91, lifetime_years: 30}
  coal: {min_output: 0.4, max_output: 0.85, co2_kg_per_mmbtu: 95.6, lifetime_years: 30}
  nuclear: {min_output: 0.5, max_output: 0.92, lifetime_years: 60}
  hydro: {max_output: 0.4, must_run: true, lifetime_years: 80}
  wind: {must_run: true, lifetime_years: 30}
  solar: {must_run: true, lifetime_years: 30}
  battery:
    kind: storage
    sites: [Mesa, Crossing, Uptown, Granite, Bayou]
    storage_hours: 4
    round_trip_efficiency: 0.85
    lifetime_years: 15
  line: {capital_usd_per_mw_km: 600, fixed_om_usd_per_mw_year: 0, lifetime_years: 50}

regions: {bus_column: zone}
large_loads:
  data_centres:
    shares: {Prairie: 0.45, Hills: 0.3, Basin: 0.15, Plains: 0.1}
  refining:
    shares: {Coast: 0.9, Basin: 0.1}
