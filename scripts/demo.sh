#!/usr/bin/env bash
# Runs each job on NOAA's climate data from Debian's ferret-datasets, and prints its report.
# Where that package is not installed, it runs them on generated data.
set -euo pipefail

kronreg=$(realpath "$(dirname "$0")/../target/release/kronreg")
data=/usr/share/ferret-vis/data
if [ ! -d "$data" ]; then
  echo "Debian's ferret-datasets is not installed, so the data is generated."
  exec "$kronreg" demo
fi

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"
ln -s "$data"/* .

# A title, and then the command's arguments.
show() {
  printf '\n%s\n$ kronreg %s\n' "$1" "${*:2}"
  "$kronreg" "${@:2}" | sed 's/^/  /'
}

"$kronreg" basis etopo5.cdf:ETOPO05_Y --count 12 -o north.npy >/dev/null
"$kronreg" basis etopo5.cdf:ETOPO05_X --count 24 -o east.npy >/dev/null

show "Regression: the Earth's relief, 2161 × 4320 heights, on 12 × 24 splines" \
  solve north.npy east.npy --response etopo5.cdf:ROSE
show "The same from a sample, to within 10% of the loss" \
  solve north.npy east.npy --response etopo5.cdf:ROSE --epsilon 0.1
show "Smoothing: the sea's surface temperature in 12 months on 46 × 72 cells, across the land" \
  smooth esku_heat_budget.cdf:SST --periodic true,false,true
show "Tucker decomposition: eleven years of eastward wind, 132 × 73 × 144" \
  tucker monthly_navy_winds.cdf:UWND --rank 20,24,24
show "Tucker with gaps: the ocean's temperature, 20 × 180 × 360, with the land missing" \
  tucker levitus_climatology.cdf:TEMP --rank 4,16,16 --missing skip
show "Compression: the ocean's temperature in each month, 12 × 19 × 90 × 180, to an error of 1%" \
  compress ocean_atlas_subset.nc:TEMP --max-error 0.01
