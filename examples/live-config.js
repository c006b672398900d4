// Keeps a copy of the keys under config/ up to date. Try `strongkv put config/colour blue` beside it.
import { connect } from 'strongkv';

const { STRONGKV_CLUSTER = '.strongkv/cluster.json', STRONGKV_KEY = '.strongkv/admin.key' } = process.env;
const kv = await connect({ cluster: STRONGKV_CLUSTER, key: STRONGKV_KEY, timeoutMs: 60_000 });
const prefix = 'config/';

async function follow() {
  const config = new Map();
  let listedAt;
  for await (const { entries, revision } of kv.list({ prefix }).pages()) {
    for (const entry of entries) config.set(entry.key, entry.text());
    listedAt = revision;
  }
  console.log(JSON.stringify(Object.fromEntries(config)));

  // The watch goes on exactly where the list ended, and a batch never holds half a transaction.
  for await (const { events } of kv.watch({ prefix, fromRevision: listedAt + 1 }).batches()) {
    for (const { key, entry } of events) {
      if (entry) config.set(key, entry.text());
      else config.delete(key);
    }
    if (events.length > 0) console.log(JSON.stringify(Object.fromEntries(config)));
  }
}

for (;;) {
  await follow().catch((error) => {
    // It was away for longer than history is kept, so it starts over.
    if (error.code !== 'COMPACTED') throw error;
  });
}
