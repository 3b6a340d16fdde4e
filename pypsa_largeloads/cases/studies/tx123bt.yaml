# The 123-bus Texas case of Lee et al., with this package's defaults.
# The data files supply the grid, the costs and demand by year, and each sector's size and shares.
format_version: 1
case: tx123bt

years: {first: 2025, last: 2031}
lead_times: {gas: 3, coal: 5, nuclear: 6, hydro: 3, wind: 3, solar: 1, battery: 1, line: 3}

demand: {growth: uniform, base_year: 2019}
costs: {discount_rate: 0.044, base_year: 2022, unserved: 5000, spill: 100}
peak: {required: true}

# The CO2 factors are EIA's. The lifetimes are our assumption; the paper has none.
technologies:
  gas:
    min_output: 0.50
    max_output: 0.85
    ramp_per_minute: 0.05
    co2_kg_per_mmbtu: 52.91
    max_order_mw: &largest_order 100000
    lifetime_years: 30
  coal:
    min_output: 0.40
    max_output: 0.82
    ramp_per_minute: 0.04
    co2_kg_per_mmbtu: 95.6
    max_order_mw: *largest_order
    lifetime_years: 30
  nuclear:
    min_output: 0.15
    max_output: 0.91
    ramp_per_minute: 0.04
    first_order_year: 2030
    max_order_mw: *largest_order
    lifetime_years: 60
  hydro: {max_output: 0.41, must_run: true, max_order_mw: *largest_order, lifetime_years: 100}
  wind: {must_run: true, max_order_mw: *largest_order, lifetime_years: 30}
  solar: {must_run: true, max_order_mw: *largest_order, lifetime_years: 30}
  battery:
    kind: storage
    sites: all
    storage_hours: 4
    round_trip_efficiency: 0.85
    max_order_mw: *largest_order
    lifetime_years: 15
  line:
    capital_usd_per_mw_mile: 930
    fixed_om_usd_per_mw_year: 0
    max_order_mw: *largest_order
    lifetime_years: 50

regions: {bus_column: county}
large_loads:
  data_centres: {}
  refining: {}
