# A packet log; docs/your-data.md has the formats.
kind: trace
path: ??? # the log file
columns: null # the links to use: columns of a wide table, or receivers in a reception log; null is all
train_fraction: 0.7 # the share of the log that training plays; the rest is scored
train_on: log # or fit: the Gilbert-Elliott channels fitted to the training part
layout: null # wide or reception, where the header does not tell
counter: null # reception logs: the column that counts packets, if its name is unusual
link: null # reception logs: the column that names the link, likewise
counter_bits: null # reception logs: the counter's width, or 0 if it never wraps
where: {} # keep only some rows, as in +channel.where.DevEUI=d1d1e8
counter_step: null # how far the counter moves for each packet; null lets the values decide
status: null # reception logs: the column that says whether a row arrived, if its name is unusual
arrived: null # the values of a status or of a link's column that mean an arrival
blank: null # zero or skip, for rows whose counter is empty
ignore: null # columns that play no role, whatever they are called
pattern: null # free text: a regular expression with the groups counter, and perhaps link, status and time
sheet: null # the sheet of a workbook that has several
