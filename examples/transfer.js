// Moves an amount between two keys, all or nothing:
// `strongkv put alice 100`, then `node examples/transfer.js alice bob 30`.
import { connect } from 'strongkv';

const kv = await connect({ timeoutMs: 60_000 });

async function transfer(from, to, amount) {
  if (!Number.isSafeInteger(amount) || amount <= 0) throw new Error('give two keys, and a whole amount above 0');
  for (;;) {
    const [source, target] = await kv.getMany([from, to]);
    const [sourceBalance, targetBalance] = [source?.json() ?? 0, target?.json() ?? 0];
    if (sourceBalance < amount) throw new Error(`${from} has only ${sourceBalance}`);

    // It fails, and changes nothing, if either balance has changed since it was read.
    const { succeeded } = await kv.txn({
      compare: [
        { key: from, modRevision: source.modRevision },
        { key: to, modRevision: target?.modRevision ?? 0 },
      ],
      success: [
        { put: { key: from, value: String(sourceBalance - amount) } },
        { put: { key: to, value: String(targetBalance + amount) } },
      ],
    });
    if (succeeded) return;
  }
}

const [from, to, amount] = process.argv.slice(2);
try {
  await transfer(from, to, Number(amount));
  console.log(`moved ${amount} from ${from} to ${to}`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await kv.close();
}
