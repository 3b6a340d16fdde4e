# The Texas case with the paper's model, as its text states it.
format_version: 1
start_from: tx123bt

costs: {capital: overnight}
peak: {other_credits: nameplate}
technologies:
  line: {reconductor_factor: .inf}
grid: {max_line_angle_deg: .inf}
days: {source: tsam, count: 5}
large_loads:
  data_centres: {split: hourly}
  refining: {split: hourly}
few_orders: false
missing_data: ideal
