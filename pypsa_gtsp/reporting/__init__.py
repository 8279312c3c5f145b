"""What a reader is shown of a result: tables for the terminal, and the HTML report."""
