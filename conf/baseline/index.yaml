index:
  success: 0.7 # the success chance at which the Whittle index is computed
