format_version: 1
name: study
network: /studies/example/grid.nc
years:
  first: 2030
  last: 2033
lead_times:
  gas: 1
demand:
  growth: proportional
  annual_growth: 0.2
costs:
  discount_rate: 0.05
  discounting: all
  capital: overnight
  unserved: 1000.0
  bounded: true
technologies:
  gas:
    capital_usd_per_mw: 1000000.0
    fixed_om_usd_per_mw_year: 10000.0
large_loads: {}
peak: {}
policy:
  build_limits: {}
days:
  source: tsam
  count: 2
  extremes: []
  seed: 0
grid:
  parallel_circuits: parallel
