// Start several, each with a name: `node examples/leader-election.js ada`. One leads. Stop it, and the next does.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'strongkv';

const name = process.argv[2] ?? `process-${process.pid}`;
const kv = await connect({ timeoutMs: 60_000 });

// A candidate that just exited would hold up those behind it until its ttl was over.
const stop = new AbortController();
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => stop.abort());

async function lead(leadership) {
  while (!stop.signal.aborted && !leadership.signal.aborted) {
    // The compare makes the write safe even if this process was paused, and has yet to learn that it was replaced.
    const { succeeded } = await kv.txn({
      compare: [leadership.held],
      success: [{ put: { key: 'last-run', value: name } }],
    });
    if (succeeded) console.log(`${name} leads, with token ${leadership.token}`);
    await sleep(1000);
  }
  await leadership.resign();
  console.log(`${name} no longer leads`);
}

try {
  console.log(`${name} is a candidate`);
  await lead(await kv.election('scheduler').campaign(name, { ttlMs: 30_000, signal: stop.signal }));
} catch (error) {
  if (!stop.signal.aborted) throw error;
} finally {
  await kv.close();
}
