"""Site surveys in the K7 format. `k7` reads one: `k7_rows` opens it, and `rounds` puts its rows in order."""
