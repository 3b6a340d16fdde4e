# A five-bus grid with a list of data-centre projects. Every number is made up.
format_version: 1
name: Valley (made-up data)
network: grid

years: {first: 2026, last: 2032, step: 2}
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
