"""The objects that a fit returns. Their methods call on inference, reports, saving and SQL."""
