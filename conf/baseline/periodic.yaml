# A periodic schedule. It is saved as periodic.csv or, under hopping, as tsch.json and tsch_schedule.c.
# Unless you give a table, it is searched for anew on the channels of each scoring.
periodic:
  length: null # in slots; null picks it, and a list gives a row for each
  slotframe: null # under hopping, the same in timeslots; null takes 101 if that suits
  table: null # your own: a tsch.json, a CSV file, or a list of rows with a sensor for each channel
