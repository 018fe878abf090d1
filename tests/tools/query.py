"""Runs a query in DuckDB, and prints the rows as JSON."""

import json
import sys

import duckdb

database = duckdb.connect(config={"autoinstall_known_extensions": False})
json.dump(database.sql(sys.argv[1]).fetchall(), sys.stdout, default=str)
