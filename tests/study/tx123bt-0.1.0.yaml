# Every setting of the built-in study tx123bt, as release 0.1.0 resolved it.
format_version: 1
name: tx123bt
weather_years: {}
case: tx123bt
years: {first: 2025, last: 2031}
lead_times: {gas: 3, coal: 5, nuclear: 6, hydro: 3, wind: 3, solar: 1, battery: 1, line: 3}
demand: {growth: uniform, base_year: 2019}
costs: {discount_rate: 0.044, base_year: 2022, discounting: all, capital: overnight, unserved: 5000.0,
  spill: 100.0, bounded: true}
technologies:
  gas: {co2_kg_per_mmbtu: 52.91, lifetime_years: 30, max_order_mw: 100000.0, min_output: 0.5, max_output: 0.85,
    ramp_per_minute: 0.05}
  coal: {co2_kg_per_mmbtu: 95.6, lifetime_years: 30, max_order_mw: 100000.0, min_output: 0.4, max_output: 0.82,
    ramp_per_minute: 0.04}
  nuclear: {lifetime_years: 60, max_order_mw: 100000.0, first_order_year: 2030, min_output: 0.15, max_output: 0.91,
    ramp_per_minute: 0.04}
  hydro: {lifetime_years: 100, max_order_mw: 100000.0, max_output: 0.41, must_run: true}
  wind: {lifetime_years: 30, max_order_mw: 100000.0, must_run: true}
  solar: {lifetime_years: 30, max_order_mw: 100000.0, must_run: true}
  battery: {lifetime_years: 15, sites: all, kind: storage, max_order_mw: 100000.0, storage_hours: 4.0,
    round_trip_efficiency: 0.85}
  line: {capital_usd_per_mw_mile: 930.0, fixed_om_usd_per_mw_year: 0.0, lifetime_years: 50, max_order_mw: 100000.0}
corridors: {}
regions: {bus_column: county}
large_loads:
  data_centres: {scale: 1.0, split: hourly}
  refining: {scale: 1.0, split: hourly}
peak: {required: true}
policy:
  build_limits: {}
constraints: {}
days:
  source: tsam
  count: 5
  extremes: []
  tested: 10
  seed: 0
reliability: {days_per_round: 3, rounds: 6, max_usd_per_mwh: 1000000.0, samples: 1000}
queue: {sharing: proportional, curtailment: 0.005, max_usd_per_mw_year: 100000000.0}
grid: {parallel_circuits: parallel}
