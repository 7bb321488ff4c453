#!/bin/sh
# Orders of 3 units are done after 3 hours and after 6.
set -e
results=$(hermis run test.toml --json | tr -d ' \n')
for expected in '"shipped":{"half-width":null,"mean":6.0,' '"lead-time":{"half-width":null,"mean":4.5,'; do
  case $results in
    *"$expected"*) ;;
    *) echo "expected $expected in $results" >&2 && exit 1 ;;
  esac
done
echo ok
