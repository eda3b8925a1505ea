# A repeating table. It is saved as periodic.csv.
periodic:
  length: null # in slots; null picks it, and a list gives a row for each
  table: null # your own: a CSV file, or a list of rows with a sensor for each channel
