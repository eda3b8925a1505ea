# Gives the likeliest channels to the largest errors. It needs extension=real_errors.
largest_error: {optional: false}
