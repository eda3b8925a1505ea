"""Site surveys in the K7 format. `k7` reads one, and `k7_rows` opens it and puts its rows into rounds."""
