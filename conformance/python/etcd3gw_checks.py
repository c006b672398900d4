"""etcd3gw, which speaks etcd's JSON API over HTTP/1.1, against the store at STORE_URL."""

import os
import unittest
from itertools import islice
from urllib.parse import urlsplit

import etcd3gw

STORE = urlsplit(os.environ["STORE_URL"])


class Etcd3gw(unittest.TestCase):
    def setUp(self):
        # With no api_path, it chooses one by what /version says.
        self.client = etcd3gw.client(host=STORE.hostname, port=STORE.port, timeout=60)
        self.key = f"/{self.id()}/"

    def watch_prefix(self, start_revision):
        events, cancel = self.client.watch_prefix(self.key, start_revision=start_revision)
        self.addCleanup(cancel)
        return ((event.get("type", "PUT"), event["kv"].get("value")) for event in events)

    def next_revision(self):
        return int(self.client.status()["header"]["revision"]) + 1

    def test_status_and_members(self):
        self.assertEqual(self.client.api_path, "/v3/")
        members = self.client.members()
        self.assertIn(self.client.status()["leader"], [member["ID"] for member in members])
        self.assertEqual({url for member in members for url in member["clientURLs"]}, {STORE.geturl()})

    def test_put_get_delete(self):
        self.client.put(self.key, "text")
        self.client.put(self.key, b"\x00\xff")
        [(value, metadata)] = self.client.get(self.key, metadata=True)
        self.assertEqual((value, metadata["version"]), (b"\x00\xff", "2"))
        self.assertTrue(self.client.delete(self.key))
        self.assertFalse(self.client.delete(self.key))
        self.assertEqual(self.client.get(self.key), [])

    def test_sorted_prefix(self):
        for index, value in enumerate("bca"):
            self.client.put(f"{self.key}{index}", value)
        found = self.client.get_prefix(self.key, sort_order="descend", sort_target="value")
        self.assertEqual([value for value, _ in found], [b"c", b"b", b"a"])
        self.assertTrue(self.client.delete_prefix(self.key))
        self.assertEqual(self.client.get_prefix(self.key), [])

    def test_create_and_replace(self):
        self.assertTrue(self.client.create(self.key, "first"))
        self.assertFalse(self.client.create(self.key, "second"))
        self.assertFalse(self.client.replace(self.key, "second", "third"))
        self.assertTrue(self.client.replace(self.key, "first", "fourth"))
        self.assertEqual(self.client.get(self.key), [b"fourth"])

    def test_lease(self):
        lease = self.client.lease(ttl=600)
        self.client.put(self.key, "held", lease=lease)
        self.assertEqual(lease.keys(), [self.key.encode()])
        self.assertEqual(lease.refresh(), 600)
        self.assertIn(lease.ttl(), range(1, 601))
        lease.revoke()
        self.assertEqual(self.client.get(self.key), [])

    def test_lock(self):
        first, second = (self.client.lock(self.id(), ttl=600) for _ in range(2))
        self.assertTrue(first.acquire())
        self.assertFalse(second.acquire())
        self.assertTrue(first.release())
        self.assertTrue(second.acquire())
        self.assertEqual((first.is_acquired(), second.is_acquired()), (False, True))

    def test_watch(self):
        start = self.next_revision()
        self.client.put(self.key + "a", "past")
        events = self.watch_prefix(start)
        self.assertEqual(next(events), ("PUT", b"past"))
        self.client.put(self.key + "a", "present")
        self.client.delete(self.key + "a")
        self.assertEqual(list(islice(events, 2)), [("PUT", b"present"), ("DELETE", None)])

    def test_watch_sees_a_lease_expire(self):
        events = self.watch_prefix(self.next_revision())
        self.client.put(self.key + "a", "brief", lease=self.client.lease(ttl=5))
        self.assertEqual(list(islice(events, 2)), [("PUT", b"brief"), ("DELETE", None)])


if __name__ == "__main__":
    unittest.main(verbosity=2)
