# study.yaml, held to the standard under two scenarios. Every number is made up.
format_version: 1
name: Valley at the standard (made-up data)
network: grid

security: {outages: all, rating_factor: 1.2}    # N-1
reliability: {lole_days: 0.1, samples: 100}     # one day in ten years
uncertainty:
  known_in: 2027
  scenarios:
    base: {probability: 0.7}
    late gas: {probability: 0.3, set: {lead_times.gas: 4}}

# Two years, three days and few samples keep it quick. A real study takes more of each.
years: {first: 2026, last: 2030, step: 4}
days: {count: 3}

# The rest is as in study.yaml.
demand: {annual_growth: 0.015}

lead_times: {gas: 3, wind: 2, solar: 1, battery: 1, line: 4}

costs:
  discount_rate: 0.06
  unserved: 5000
  table: costs.csv          # solar's costs, by year

technologies:
  gas: {capital_usd_per_mw: 1300000, fixed_om_usd_per_mw_year: 30000, lifetime_years: 30}
  wind: {capital_usd_per_mw: 1500000, fixed_om_usd_per_mw_year: 32000, lifetime_years: 25}
  solar: {sites: [Flats, Mill], lifetime_years: 25}
  line: {capital_usd_per_mw_km: 900, fixed_om_usd_per_mw_year: 0, lifetime_years: 50}
  battery:                  # the network has none yet
    kind: storage
    sites: [Town, Flats]
    storage_hours: 4
    round_trip_efficiency: 0.87
    capital_usd_per_mw: 1200000
    fixed_om_usd_per_mw_year: 30000
    lifetime_years: 15
    forced_outage_rate: 0

regions: {map: regions.geojson}
large_loads:
  data_centres:
    projects: projects.csv
    load_factor: 0.9

peak:
  reserve_margin: 0.1
