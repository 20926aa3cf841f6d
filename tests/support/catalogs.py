import sqlite3
from contextlib import closing


def sql(path, statement):
    with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
        connection.row_factory = sqlite3.Row
        return [dict(row) for row in connection.execute(statement)]


def product_rows(path):
    return [row | {"recorded_at": None} for row in sql(path, "SELECT * FROM products ORDER BY location")]
