"""Printing the results of a benchmark."""


def print_table(header, rows):
    """Print rows as a reStructuredText table."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, cells_in_column)) for cells_in_column in zip(*cells)]
    rule = ["=" * width for width in widths]
    for row in [rule, cells[0], rule, *cells[1:], rule]:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip(), flush=True)
