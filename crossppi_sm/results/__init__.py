"""What a fit returns: inference, tables, plots and saving."""
