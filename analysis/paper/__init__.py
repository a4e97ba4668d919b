"""The paper's table and figures, made again and set beside the print."""
