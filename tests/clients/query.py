"""Queries a collector with psycopg. Usage: query.py URL types | query.py URL refuses SQL..."""

import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import psycopg

NOON = datetime(2026, 1, 31, 12, 0, 0, 250000, tzinfo=UTC)
VALUES = {
    "true": True,
    "-7::TINYINT": -7,
    "1.5::DOUBLE": 1.5,
    "-12345.06789": Decimal("-12345.06789"),
    "0.0000001": Decimal("0.0000001"),
    "(2::HUGEINT << 100)": Decimal(2 << 100),
    "'日本'": "日本",
    "NULL::VARCHAR": None,
    """'{"a": [1]}'::JSON""": {"a": [1]},
    "['a', 'b']": ["a", "b"],
    "TIMESTAMPTZ '2026-01-31 13:00:00.25+01'": NOON,
    "TIMESTAMP '2026-01-31 12:00:00.25'": NOON.replace(tzinfo=None),
    "DATE '1999-01-31'": date(1999, 1, 31),
    "INTERVAL '2 days 90.5 seconds'": timedelta(days=2, seconds=90.5),
}


def types(connection):
    for binary in (False, True):
        row = connection.execute("SELECT " + ", ".join(VALUES), binary=binary).fetchone()
        assert row == tuple(VALUES.values()), row
        assert [type(cell) for cell in row] == [type(value) for value in VALUES.values()], row

        # From the sixth time on, psycopg prepares a statement.
        for _ in range(7):
            cursor = connection.execute(
                """SELECT field, count(*) AS calls FROM calls
                   WHERE service = %s AND start_time > %s AND duration_ms > %s AND failed = %s
                   GROUP BY ALL ORDER BY calls DESC LIMIT %s; -- the busiest""",
                ["blog-api", NOON.replace(year=2020), 0.0, False, 1],
                binary=binary,
            )
            assert [column.name for column in cursor.description] == ["field", "calls"]
            assert cursor.fetchall() == [("Post.author", 60)]

        sql = "SELECT attributes, events, start_time FROM spans WHERE kind = %s LIMIT 1"
        row = connection.execute(sql, ["client"], binary=binary).fetchone()
        assert [type(cell) for cell in row] == [dict, list, datetime], row
        sql = "SELECT %s::DATE, %s::INTERVAL, %s::BIGINT"
        given = (date(2026, 1, 31), timedelta(days=1, microseconds=5), None)
        assert connection.execute(sql, given, binary=binary).fetchone() == given
        connection.rollback()


def refuses(connection, *statements):
    for sql in statements:
        try:
            # A binary result takes the extended protocol.
            connection.execute(sql, binary=True)
        except psycopg.ProgrammingError:
            connection.rollback()
        else:
            sys.exit(f"not refused: {sql}")
    assert connection.execute("SELECT count(*) FROM spans").fetchone() == (11,)


with psycopg.connect(sys.argv[1], user="anybody", password="reader") as opened:
    {"types": types, "refuses": refuses}[sys.argv[2]](opened, *sys.argv[3:])
