# Logs nothing. history.json is written all the same.
kind: none
