// Keeps a copy of the keys under config/ up to date. Try `strongkv put config/colour blue` beside it.
import { connect } from 'strongkv';

const kv = await connect({ timeoutMs: 60_000 });
const config = await kv.mirror({ prefix: 'config/', onChange: show });
show();

function show() {
  const values = [...config.entries].map(([key, entry]) => [key, entry.text()]);
  console.log(JSON.stringify(Object.fromEntries(values)));
}
