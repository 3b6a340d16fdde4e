# The demo, with data centres that may not come and gas plants that may be late.
format_version: 1
start_from: demo
name: demo, hedged (made-up data)

years: {last: 2030}
days: {count: 2}
uncertainty:
  known_in: 2027
  scenarios:
    bust: {probability: 0.3, set: {large_loads.data_centres.scale: 0.3}}
    base: {probability: 0.45}
    late gas: {probability: 0.25, set: {lead_times.gas: 4}}
