"""Read and write a problem as tables: CSV files or the sheets of a workbook."""
