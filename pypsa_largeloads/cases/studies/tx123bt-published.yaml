# The Texas case as the authors ran it. Each key below departs from the paper's text or from
# physics, and a run warns of it.
format_version: 1
start_from: tx123bt-paper

costs: {discounting: line_capital, bounded: false}
days: {source: published, storage: published}
grid: {parallel_circuits: average}
