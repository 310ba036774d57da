"""A team's own test suite, which knows nothing of Fieldscope. One of its tests hides an N+1."""

import sqlite3
import unittest

import strawberry
from strawberry.extensions.tracing import OpenTelemetryExtensionSync

db = sqlite3.connect(":memory:")


@strawberry.type
class Order:
    id: int

    @strawberry.field
    def total(self) -> int:
        return db.cursor().execute("SELECT ? * 10", [self.id]).fetchone()[0]


@strawberry.type
class Query:
    @strawberry.field
    def orders(self) -> list[Order]:
        return [Order(id=number) for number in range(8)]


schema = strawberry.Schema(Query, extensions=[OpenTelemetryExtensionSync])


class Orders(unittest.TestCase):
    def test_ids(self):
        self.assertEqual(len(schema.execute_sync("query Ids { orders { id } }").data["orders"]), 8)

    def test_totals(self):
        orders = schema.execute_sync("query Totals { orders { total } }").data["orders"]
        self.assertEqual(orders[3], {"total": 30})
