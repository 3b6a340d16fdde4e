costs:
  discount_rate: 0.05
  unserved: 1000
days:
  count: 2
demand:
  annual_growth: 0.2
format_version: 1
lead_times:
  gas: 1
network: grid.nc
technologies:
  gas:
    capital_usd_per_mw: 1000000.0
    fixed_om_usd_per_mw_year: 10000.0
years:
  first: 2030
  last: 2033
