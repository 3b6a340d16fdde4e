# The Texas case with three sizes of data-centre load by three lead times of gas. The probabilities
# are an example, not a forecast. Run it with --gap 0.005.
format_version: 1
start_from: tx123bt

days: {count: 5}
uncertainty:
  known_in: 2027
  scenarios:
    low with gas 3: {probability: 0.15, set: {large_loads.data_centres.scale: 0.5}}
    low with gas 4: {probability: 0.09, set: {large_loads.data_centres.scale: 0.5, lead_times.gas: 4}}
    low with gas 5: {probability: 0.06, set: {large_loads.data_centres.scale: 0.5, lead_times.gas: 5}}
    middle with gas 3: {probability: 0.25}
    middle with gas 4: {probability: 0.15, set: {lead_times.gas: 4}}
    middle with gas 5: {probability: 0.10, set: {lead_times.gas: 5}}
    high with gas 3: {probability: 0.10, set: {large_loads.data_centres.scale: 1.5}}
    high with gas 4: {probability: 0.06, set: {large_loads.data_centres.scale: 1.5, lead_times.gas: 4}}
    high with gas 5: {probability: 0.04, set: {large_loads.data_centres.scale: 1.5, lead_times.gas: 5}}
