# The demo's queue, with every standard at once. The projects are made up.
format_version: 1
start_from: demo
name: demo, queue (made-up data)

years: {first: 2025, last: 2031, step: 3}
days: {count: 3}
large_loads:
  data_centres: null
  projects: {projects: demo-projects.csv, load_factor: 0.9}
technologies:
  gas: {unit_mw: 100}
security: {outages: all, rating_factor: 1.2, first_year: 2028}
reliability: {lole_days: 0.1, samples: 400}
uncertainty:
  known_in: 2027
  scenarios:
    base: {probability: 0.7}
    late gas: {probability: 0.3, set: {lead_times.gas: 4}}
