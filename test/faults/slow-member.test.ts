// Three replicas of which one is down or has a slow disk: the other two should not wait for it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { StoreClient } from '@strongkv/client';
import { expect, it } from 'vitest';
import { PATIENT, Rig } from '../support/chaos-rig.js';
import { scratchDirectory } from '../support/cleanup.js';
import { eventually, ROOT } from '../support/processes.js';

/** Writes until a block is certified early without the replica's commit vote, and gives that block. */
function untilEarlyWithout(kv: StoreClient, id: string) {
  return eventually(async () => {
    await kv.put('key', 'value', PATIENT);
    const [newest] = (await kv.activity(0, PATIENT)).blocks;
    expect(newest?.ending).toBe('early');
    expect([newest.sender, ...newest.signers]).not.toContain(id);
    return newest;
  });
}

it.each([0, 1, 2])('blocks end early while replica %i of three is down', async (index) => {
  const rig = await Rig.start({ replicas: 3 });
  const kv = rig.testbed.connect();
  await kv.put('key', 'value', PATIENT);
  await rig.testbed.subject(index).kill();
  await untilEarlyWithout(kv, `replica-${index}`);
});

it('a sender whose disk is slow hands over to another, though it keeps within the timeout', async () => {
  const [rig, dir] = [await Rig.create({ replicas: 3 }), await scratchDirectory()];
  const shim = `NODE_OPTIONS=--import=${join(ROOT, 'test/support/troubles.js')}`;
  const start = (syncMs: number, index: number) => {
    const troubles = join(dir, `troubles-${index}`);
    writeFileSync(troubles, JSON.stringify({ syncMs }));
    return rig.testbed.subject(index).start(['env', `TROUBLES=${troubles}`, shim]);
  };
  await Promise.all([250, 0, 0].map(start));
  await untilEarlyWithout(rig.testbed.connect(), 'replica-0');
});
