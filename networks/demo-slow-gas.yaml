# The demo with five years to build a gas plant, more data centres, and no refineries.
format_version: 1
start_from: demo

lead_times: {gas: 5}
large_loads:
  data_centres: {scale: 1.25}
  refining: null
