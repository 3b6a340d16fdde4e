# The Texas case with a list of data-centre projects in place of the paper's county shares.
# Put your list beside this file, or name it in the command:
#   largeloads run networks/texas-projects.yaml --set large_loads.data_centres.projects=FILE
format_version: 1
start_from: tx123bt

# With a county map, a project may use any bus of its county. Without, it joins the county of
# the nearest bus.
# regions: {map: texas-counties.geojson}

large_loads:
  data_centres:
    projects: projects.csv
    load_factor: 0.9
    project_rules: {start_year: 2027, ramp_years: 5, far: nearest}
