# Gives the likeliest channels to the largest errors. It needs extension=real_errors.
largest_error: {optional: false} # optional: true runs it only on the problems that it was made for
