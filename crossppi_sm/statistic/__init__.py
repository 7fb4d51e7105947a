"""Any statistic of a frame: predict, then debias, with errors from balanced half-samples."""
