"""The table of instruments in docs/instruments.rst, made from their records.

Run as ``python benchmarks/instrument_table.py``.
"""

from support.instrument_table import as_rst

if __name__ == "__main__":
    print(as_rst())
