# Gives the likeliest channels to the sensors with the highest Whittle indices.
index:
  success: null # the chance of an arrival that the index assumes; null estimates it from the acknowledgements
