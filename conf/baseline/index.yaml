index:
  success: null # the success chance that the Whittle index assumes; null counts it
