"""The experiments that the tests share with ``benchmarks/instrument_table.py``."""

from specutils_selfimprove._io.instruments import RECORDS
from specutils_selfimprove._io.instruments.record import ByCard


def as_rst():
    rows = [("files", "medium", "frame", "tested on", "checked against")]
    for record in sorted((r for r in RECORDS if r.instrument), key=lambda r: r.name.lower()):
        frame = f"by ``{record.frame.card}``" if isinstance(record.frame, ByCard) else record.frame
        tested = "a real file" if record.real_file else "a simulated file"
        rows.append(
            (record.name, record.medium or "as stated", frame or "as stated", tested, record.source)
        )
    lines = [f"   {'; '.join(row)}" for row in rows]
    return "\n".join([".. csv-table::", "   :delim: ;", "   :header-rows: 1", "", *lines, ""])
